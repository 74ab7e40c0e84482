package squashfs

import (
	"encoding/binary"
	"math"

	"github.com/imgnfs/imgnfs/formats/squashfs/internal/codec"
	"github.com/imgnfs/imgnfs/volume"
)

// The structures are those of Linux's fs/squashfs/squashfs_fs.h. Inodes and directories are decoded field by
// field as they are read, since they run on from one block of metadata into the next.

var le = binary.LittleEndian

const (
	magic          = "hsqs"
	magicBigEndian = "sqsh"
	majorVersion   = 4
	superblockSize = 96

	minBlockLog, maxBlockLog = 12, 20
	metadataSize             = 8192
	maxNameLength            = 256
	// maxRun is how many entries one header of a directory may have.
	maxRun = 256
	// maxTarget is Linux's limit on a symbolic link.
	maxTarget = 4096

	// absentTable stands for a table's start, and absent for a fragment's or an attribute list's number.
	absentTable = math.MaxUint64
	absent      = math.MaxUint32
)

type superblock struct {
	Magic                              [4]byte
	Inodes, Made, BlockSize, Fragments uint32
	Compressor                         codec.ID
	BlockLog, Flags, IDs, Major, Minor uint16
	Root                               reference
	BytesUsed                          uint64
	IDTable, XattrTable, InodeTable    uint64
	DirectoryTable                     uint64
	FragmentTable, ExportTable         uint64
}

// The lengths of the tables' elements.
const (
	idSize       = 4
	exportSize   = 8
	fragmentSize = 16
	xattrIDSize  = 16
	// xattrHeaderSize precedes the pointers of the table of attribute lists.
	xattrHeaderSize = 16
)

// reference places something in a table: its block's distance from the table's start, and then 16 bits of
// offset in what that block expands to.
type reference uint64

func newReference(block uint32, offset uint16) reference {
	return reference(block)<<16 | reference(offset)
}

// inodeNumber counts from 1.
type inodeNumber uint32

type inodeType uint16

// An inode of one of the basic types has an extended form, whose number is basicTypes higher.
const (
	typeDirectory inodeType = iota + 1
	typeFile
	typeSymlink
	typeBlockDevice
	typeCharDevice
	typeFIFO
	typeSocket

	basicTypes = typeSocket
)

var nodeTypes = [...]volume.Type{
	typeDirectory: volume.Directory, typeFile: volume.Regular, typeSymlink: volume.Symlink,
	typeBlockDevice: volume.BlockDevice, typeCharDevice: volume.CharDevice, typeFIFO: volume.FIFO, typeSocket: volume.Socket,
}

// metadataHeader precedes a block of metadata, and has its stored length.
type metadataHeader uint16

const (
	metadataHeaderSize                = 2
	metadataIsRaw      metadataHeader = 1 << 15
)

// blockWord has the stored length of a block of data. That of a hole is zero.
type blockWord uint32

const (
	blockWordSize           = 4
	blockIsRaw    blockWord = 1 << 24
)

func (w blockWord) length() int64 { return int64(w &^ blockIsRaw) }

// xattrType is the index of a name's prefix, and a flag.
type xattrType uint16

// xattrIsElsewhere means that the value is a reference to one that is shared.
const xattrIsElsewhere xattrType = 1 << 8

var xattrPrefixes = []string{"user.", "trusted.", "security."}
