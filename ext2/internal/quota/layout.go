package quota

import "encoding/binary"

// BlockSize is the unit of a quota file, whatever the file system's is.
const BlockSize = 1024

// Block counts blocks from the start of the file. As a pointer, zero means none.
type Block uint32

const (
	headerBlock Block = 0
	rootBlock   Block = 1
)

// A field is its offset, typed by its width. The names are those of Linux's fs/quota.
type (
	le16    int
	le32    int
	le64    int
	pointer int
)

func (f le16) in(raw []byte) uint16   { return binary.LittleEndian.Uint16(raw[f:]) }
func (f le32) in(raw []byte) uint32   { return binary.LittleEndian.Uint32(raw[f:]) }
func (f le64) in(raw []byte) int64    { return int64(binary.LittleEndian.Uint64(raw[f:])) }
func (f pointer) in(raw []byte) Block { return Block(le32(f).in(raw)) }

func (f le16) put(raw []byte, value uint16) { binary.LittleEndian.PutUint16(raw[f:], value) }
func (f le32) put(raw []byte, value uint32) { binary.LittleEndian.PutUint32(raw[f:], value) }
func (f le64) put(raw []byte, value int64)  { binary.LittleEndian.PutUint64(raw[f:], uint64(value)) }
func (f pointer) put(raw []byte, to Block)  { le32(f).put(raw, uint32(to)) }

// struct v2_disk_dqheader and struct v2_disk_dqinfo, in the first block.
const (
	vfsv1 = 1

	dqhMagic     le32    = 0x0
	dqhVersion   le32    = 0x4
	dqiBgrace    le32    = 0x8
	dqiIgrace    le32    = 0xC
	dqiBlocks    pointer = 0x14
	dqiFreeBlk   pointer = 0x18
	dqiFreeEntry pointer = 0x1C
)

var magics = [Kinds]uint32{User: 0xD9C01F11, Group: 0xD9C01927, Project: 0xD9C03F14}

// The tree has a level of pointers for each byte of an id, the most significant first.
const (
	treeDepth   = 4
	pointerSize = 4
)

func pointerFor(id ID, depth int) pointer {
	return pointer(uint8(id>>(8*(treeDepth-1-depth)))) * pointerSize
}

// struct qt_disk_dqdbheader, which starts a block of records, and links a free block to the next.
const (
	dataHeaderSize = 16

	dqdhNextFree pointer = 0x0
	dqdhPrevFree pointer = 0x4
	dqdhEntries  le16    = 0x8
)

// struct v2r1_disk_dqblk. A record of zeros is unused.
const (
	recordSize      = 72
	recordsPerBlock = (BlockSize - dataHeaderSize) / recordSize

	dqbID         le32 = 0x0
	dqbIhardlimit le64 = 0x8
	dqbIsoftlimit le64 = 0x10
	dqbCurinodes  le64 = 0x18
	dqbBhardlimit le64 = 0x20
	dqbBsoftlimit le64 = 0x28
	dqbCurspace   le64 = 0x30
	dqbBtime      le64 = 0x38
	dqbItime      le64 = 0x40
)
