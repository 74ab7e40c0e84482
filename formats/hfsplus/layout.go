package hfsplus

import (
	"encoding/binary"
	"fmt"
)

// The structures and their names are those of TN1150. All are big-endian, but for the journal and decmpfs.
var be = binary.BigEndian

const (
	sectorSize = 512
	// headerOffset counts from the start for the volume header, and from the end for the alternate one.
	headerOffset = 1024

	signatureHFS     = 'B'<<8 | 'D'
	signatureHFSPlus = 'H'<<8 | '+'
	signatureHFSX    = 'H'<<8 | 'X'
	versionHFSPlus   = 4
	versionHFSX      = 5
)

// cnid is a catalog node id.
type cnid uint32

const (
	rootFolderID     cnid = 2
	extentsFileID    cnid = 3
	catalogFileID    cnid = 4
	attributesFileID cnid = 8
	firstUserID      cnid = 16
)

func (id cnid) String() string { return fmt.Sprint("catalog node ", uint32(id)) }

// date counts seconds since 1904.
type date uint32

type volumeAttributes uint32

const (
	volumeUnmounted    volumeAttributes = 1 << 8
	bootInconsistent   volumeAttributes = 1 << 11
	nodeIDsReused      volumeAttributes = 1 << 12
	volumeJournaled    volumeAttributes = 1 << 13
	volumeInconsistent volumeAttributes = 1 << 14
	// expandedTimes makes dates count from 1970 (Apple's hfs_format.h).
	expandedTimes volumeAttributes = 1 << 29
)

type volumeHeader struct {
	Signature, Version                 uint16
	Attributes                         volumeAttributes
	LastMountedVersion                 [4]byte
	JournalInfoBlock                   uint32
	CreateDate                         date
	_                                  [20]byte
	BlockSize, TotalBlocks, FreeBlocks uint32
	_                                  [12]byte
	NextCatalogID                      cnid
	_                                  [36]byte
	// VolumeID is the last two words of finderInfo.
	VolumeID [8]byte

	AllocationFile, ExtentsFile, CatalogFile, AttributesFile, StartupFile forkData
}

// The values of LastMountedVersion that matter.
const (
	mountedByMacOS8  = "8.10"
	mountedByMacOSX  = "10.0"
	mountedByLinux   = "H+Lx"
	mountedByXorriso = "liso"
)

// wrapperHeader is the master directory block of HFS.
type wrapperHeader struct {
	Signature                        uint16
	_                                [18]byte
	BlockSize                        uint32
	_                                [4]byte
	FirstBlockSector                 uint16
	_                                [94]byte
	EmbedSignature                   uint16
	EmbedStartBlock, EmbedBlockCount uint16
}

const (
	forkDataSize     = 80
	extentSize       = 8
	extentRecordSize = 8 * extentSize
)

type forkData [forkDataSize]byte

func (f *forkData) logicalSize() int64  { return int64(be.Uint64(f[:])) }
func (f *forkData) totalBlocks() int64  { return int64(be.Uint32(f[12:])) }
func (f *forkData) extentBytes() []byte { return f[16:] }

type forkType uint8

const (
	dataFork     forkType = 0
	resourceFork forkType = 0xFF
)

// extentKey is a key of the extents overflow file, without its length, as all keys here are.
type extentKey []byte

const extentKeySize = 10

func (k extentKey) forkType() forkType { return forkType(k[0]) }
func (k extentKey) fileID() cnid       { return cnid(be.Uint32(k[2:])) }
func (k extentKey) startBlock() int64  { return int64(be.Uint32(k[6:])) }

// catalogKey is also what a thread record holds.
type catalogKey struct {
	parent cnid
	name   unistr
}

func parseCatalogKey(key []byte) (catalogKey, bool) {
	if len(key) < 6 {
		return catalogKey{}, false
	}
	end := 6 + 2*int(be.Uint16(key[4:]))
	if end > len(key) {
		return catalogKey{}, false
	}
	return catalogKey{cnid(be.Uint32(key)), key[6:end]}, true
}

type recordType uint16

const (
	folderRecord recordType = iota + 1
	fileRecord
	folderThreadRecord
	fileThreadRecord
)

const (
	folderRecordSize = 88
	fileRecordSize   = folderRecordSize + 2*forkDataSize
	threadKeyOffset  = 4

	// In flags.
	hasAttributes = 0x04
	hasLinkChain  = 0x20

	// BSD's flags, in adminFlags and ownerFlags.
	flagImmutable  = 0x02
	flagAppend     = 0x04
	flagCompressed = 0x20

	// A Finder type and creator.
	fileLinkType   = "hlnkhfs+"
	folderLinkType = "fdrpMACS"
)

// record is a catalog record. Only kind may be called unless it is whole.
type record []byte

func (r record) kind() recordType {
	if len(r) < 2 {
		return 0
	}
	return recordType(be.Uint16(r))
}

// whole reports whether it is a file's or a folder's, and long enough for that.
func (r record) whole() bool {
	return r.kind() == fileRecord && len(r) >= fileRecordSize || r.kind() == folderRecord && len(r) >= folderRecordSize
}

func (r record) isThread() bool {
	return r.kind() == folderThreadRecord || r.kind() == fileThreadRecord
}

func (r record) flags() uint16     { return be.Uint16(r[2:]) }
func (r record) valence() uint32   { return be.Uint32(r[4:]) }
func (r record) id() cnid          { return cnid(be.Uint32(r[8:])) }
func (r record) created() date     { return date(be.Uint32(r[12:])) }
func (r record) modified() date    { return date(be.Uint32(r[16:])) }
func (r record) changed() date     { return date(be.Uint32(r[20:])) }
func (r record) accessed() date    { return date(be.Uint32(r[24:])) }
func (r record) owner() uint32     { return be.Uint32(r[32:]) }
func (r record) group() uint32     { return be.Uint32(r[36:]) }
func (r record) adminFlags() uint8 { return r[40] }
func (r record) ownerFlags() uint8 { return r[41] }
func (r record) mode() uint16      { return be.Uint16(r[42:]) }

// special is a link's reference, its target's count of links, or a device's number.
func (r record) special() uint32 { return be.Uint32(r[44:]) }

func (r record) hasType(typeAndCreator string) bool { return string(r[48:56]) == typeAndCreator }

func (r record) fork(which forkType) *forkData {
	if which == resourceFork {
		return (*forkData)(r[folderRecordSize+forkDataSize:])
	}
	return (*forkData)(r[folderRecordSize:])
}

type nodeKind int8

const (
	leafNode nodeKind = iota - 1
	indexNode
	headerNode
)

const nodeDescriptorSize = 14

// treeNode is a whole node of a B-tree.
type treeNode []byte

func (n treeNode) next() uint32   { return be.Uint32(n) }
func (n treeNode) kind() nodeKind { return nodeKind(n[8]) }
func (n treeNode) count() int     { return int(be.Uint16(n[10:])) }

// offset is where a record starts. The one after the last is where the free space starts.
func (n treeNode) offset(index int) int { return int(be.Uint16(n[len(n)-2-2*index:])) }

type treeHeader struct {
	TreeDepth              uint16
	RootNode               uint32
	_                      [12]byte
	NodeSize, MaxKeyLength uint16
	_                      [15]byte
	KeyCompareType         uint8
	Attributes             uint32
}

const (
	compareBinary     = 0xBC
	variableIndexKeys = 4
)

// attributeKey is a key of the attributes file.
type attributeKey []byte

const (
	attributeKeySize = 12

	inlineAttribute       = 0x10
	inlineAttributeHeader = 16
)

func (k attributeKey) fileID() cnid { return cnid(be.Uint32(k[2:])) }

func (k attributeKey) name() unistr {
	return unistr(k[attributeKeySize:min(len(k), attributeKeySize+2*int(be.Uint16(k[10:])))])
}
