package fat

import (
	"math/bits"

	"github.com/imgnfs/imgnfs/fat/internal/dostime"
	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/fat/internal/tree"
)

const (
	entrySize = tree.EntrySize
	// slotBits allows a directory 65,536 entries.
	slotBits = 16
)

// entry is one slot's bytes: a short entry, or a piece of a long name.
type entry tree.Entry

// Offsets in a short entry.
const (
	dirName         = 0
	dirAttr         = 11
	dirNTRes        = 12
	dirCrtTimeTenth = 13
	dirCrtTime      = 14
	dirCrtDate      = 16
	dirLstAccDate   = 18
	dirFstClusHI    = 20
	dirWrtTime      = 22
	dirWrtDate      = 24
	dirFstClusLO    = 26
	dirFileSize     = 28
)

// Special values of DIR_Name[0].
const (
	endMark     = 0x00
	deletedMark = 0xE5
	// escapeMark stands for a name that really starts with the deleted mark.
	escapeMark = 0x05
)

// attributes is DIR_Attr.
type attributes uint8

const (
	attrReadOnly attributes = 1 << iota
	attrHidden
	attrSystem
	attrVolumeID
	attrDirectory
	attrArchive

	attrLongName     = attrReadOnly | attrHidden | attrSystem | attrVolumeID
	attrLongNameMask = attrLongName | attrDirectory | attrArchive
)

// caseFlags is DIR_NTRes, which spares a long name where only the case differs.
type caseFlags uint8

const (
	lowerBase      caseFlags = 0x08
	lowerExtension caseFlags = 0x10

	// dummyAlias says that the short name is no name, so fsck.fat renames such a file if it has no long
	// one. With encrypted, which Windows sets, the bit is not about the name.
	dummyAlias caseFlags = 0x20
	encrypted  caseFlags = 0x01
)

const (
	baseLength      = 8
	shortNameLength = 11
)

// shortName is DIR_Name: a base and an extension in the OEM code page, each padded with spaces.
type shortName [shortNameLength]byte

var (
	dotName    = shortName([]byte(".          "))
	dotDotName = shortName([]byte("..         "))
)

// checksum is the value of LDIR_Chksum that ties a long name to this one.
func (n shortName) checksum() (sum uint8) {
	for _, b := range n {
		sum = bits.RotateLeft8(sum, -1) + b
	}
	return sum
}

func (n shortName) unescaped() shortName {
	if n[0] == escapeMark {
		n[0] = deletedMark
	}
	return n
}

func (e *entry) name() shortName        { return shortName(e[dirName:]) }
func (e *entry) attributes() attributes { return attributes(e[dirAttr]) }
func (e *entry) caseFlags() caseFlags   { return caseFlags(e[dirNTRes]) }
func (e *entry) size() int64            { return int64(le.Uint32(e[dirFileSize:])) }
func (e *entry) creationStamp() []byte  { return e[dirCrtTimeTenth:dirLstAccDate] }

func (e *entry) created() dostime.Stamp {
	return dostime.Stamp{Date: le.Uint16(e[dirCrtDate:]), Clock: le.Uint16(e[dirCrtTime:]), Hundredths: e[dirCrtTimeTenth]}
}

func (e *entry) written() dostime.Stamp {
	return dostime.Stamp{Date: le.Uint16(e[dirWrtDate:]), Clock: le.Uint16(e[dirWrtTime:])}
}

func (e *entry) accessed() dostime.Stamp { return dostime.Stamp{Date: le.Uint16(e[dirLstAccDate:])} }

func (e *entry) setTimes(created, written, accessed dostime.Stamp) {
	e[dirCrtTimeTenth] = created.Hundredths
	le.PutUint16(e[dirCrtTime:], created.Clock)
	le.PutUint16(e[dirCrtDate:], created.Date)
	le.PutUint16(e[dirWrtTime:], written.Clock)
	le.PutUint16(e[dirWrtDate:], written.Date)
	le.PutUint16(e[dirLstAccDate:], accessed.Date)
}

// firstCluster ignores the high word below FAT32, where OS/2 keeps something else in it.
func (e *entry) firstCluster(w heap.Width) heap.Cluster {
	c := heap.Cluster(le.Uint16(e[dirFstClusLO:]))
	if w == heap.FAT32 {
		c |= heap.Cluster(le.Uint16(e[dirFstClusHI:])) << 16
	}
	return c & heap.FAT32.Mask()
}

func (e *entry) setFirstCluster(w heap.Width, c heap.Cluster) {
	le.PutUint16(e[dirFstClusLO:], uint16(c))
	if w == heap.FAT32 {
		le.PutUint16(e[dirFstClusHI:], uint16(c>>16))
	}
}

func (e *entry) isEnd() bool       { return e[dirName] == endMark }
func (e *entry) isFree() bool      { return e.isEnd() || e[dirName] == deletedMark }
func (e *entry) isDirectory() bool { return e.attributes()&attrDirectory != 0 }

func (e *entry) isLongPiece() bool {
	return !e.isFree() && e.attributes()&attrLongNameMask == attrLongName
}

func (e *entry) isLabel() bool {
	return !e.isFree() && !e.isLongPiece() && e.attributes()&(attrVolumeID|attrDirectory) == attrVolumeID
}

// Offsets in a long-name entry.
const (
	ldirOrd    = 0
	ldirAttr   = 11
	ldirChksum = 13
)

const (
	// lastLongEntry marks, in LDIR_Ord, the end of a name, which comes first on the disk.
	lastLongEntry = 0x40
	unitsPerPiece = 13
	maxPieces     = 20
	// padding fills a piece after the name's terminating zero.
	padding = 0xFFFF
)

func (e *entry) ordinal() int        { return int(e[ldirOrd] &^ lastLongEntry) }
func (e *entry) isLastPiece() bool   { return e[ldirOrd]&lastLongEntry != 0 }
func (e *entry) nameChecksum() uint8 { return e[ldirChksum] }

// unitOffsets is where a piece keeps its part of the name: LDIR_Name1, 2 and 3.
var unitOffsets = [unitsPerPiece]int{1, 3, 5, 7, 9, 14, 16, 18, 20, 22, 24, 28, 30}
