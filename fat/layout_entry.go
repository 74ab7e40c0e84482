package fat

import "math/bits"

const (
	entrySize = 32
	// maxSlots is the most entries that a directory may have.
	maxSlots = 1 << 16
)

// slot counts the entries of a directory from zero.
type slot uint32

// entry is one slot's bytes: a short entry, or a piece of a long name.
type entry [entrySize]byte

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

func (e *entry) created() stamp  { return stamp{le.Uint16(e[dirCrtDate:]), le.Uint16(e[dirCrtTime:])} }
func (e *entry) written() stamp  { return stamp{le.Uint16(e[dirWrtDate:]), le.Uint16(e[dirWrtTime:])} }
func (e *entry) accessed() stamp { return stamp{date: le.Uint16(e[dirLstAccDate:])} }

// firstCluster ignores the high word below FAT32, where OS/2 keeps something else in it.
func (e *entry) firstCluster(w width) cluster {
	c := cluster(le.Uint16(e[dirFstClusLO:]))
	if w == fat32 {
		c |= cluster(le.Uint16(e[dirFstClusHI:])) << 16
	}
	return c & fat32.mask()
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

// isShort reports whether the entry describes a file or a directory, "." and ".." included.
func (e *entry) isShort() bool { return !e.isFree() && e.attributes()&attrVolumeID == 0 }

func (e *entry) isDot() bool {
	return e.isShort() && e.isDirectory() && (e.name() == dotName || e.name() == dotDotName)
}

// Offsets in a long-name entry.
const (
	ldirOrd       = 0
	ldirName1     = 1
	ldirAttr      = 11
	ldirChksum    = 13
	ldirName2     = 14
	ldirFstClusLO = 26
	ldirName3     = 28
)

const (
	// lastLongEntry marks, in LDIR_Ord, the end of a name, which comes first on the disk.
	lastLongEntry = 0x40
	unitsPerPiece = 13
	maxPieces     = 20
	// maxNameLength is in UTF-16 code units.
	maxNameLength = 255
)

func (e *entry) ordinal() int        { return int(e[ldirOrd] &^ lastLongEntry) }
func (e *entry) isLastPiece() bool   { return e[ldirOrd]&lastLongEntry != 0 }
func (e *entry) nameChecksum() uint8 { return e[ldirChksum] }

// units returns a piece's part of the name.
func (e *entry) units() (units [unitsPerPiece]uint16) {
	n := 0
	for _, field := range [...][]byte{e[ldirName1:ldirAttr], e[ldirName2:ldirFstClusLO], e[ldirName3:]} {
		for ; len(field) > 0; field = field[2:] {
			units[n] = le.Uint16(field)
			n++
		}
	}
	return units
}

// stamp is a date and a time of day on a local clock. A zero date means that none was recorded.
type stamp struct{ date, clock uint16 }

const epochYear = 1980

func (s stamp) year() int   { return epochYear + int(s.date>>9) }
func (s stamp) month() int  { return int(s.date >> 5 & 0x0F) }
func (s stamp) day() int    { return int(s.date & 0x1F) }
func (s stamp) hour() int   { return int(s.clock >> 11) }
func (s stamp) minute() int { return int(s.clock >> 5 & 0x3F) }
func (s stamp) second() int { return int(s.clock&0x1F) * 2 }
