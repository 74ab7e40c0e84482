package ext2

import "encoding/binary"

// The layout_*.go files declare the on-disk format, with the names that the kernel's
// Documentation/filesystems/ext4 uses. A field is its offset, typed by its width.
type (
	u8   int
	le16 int
	le32 int
)

func (f u8) in(raw []byte) uint8    { return raw[f] }
func (f le16) in(raw []byte) uint16 { return binary.LittleEndian.Uint16(raw[f:]) }
func (f le32) in(raw []byte) uint32 { return binary.LittleEndian.Uint32(raw[f:]) }

func (f le16) end() int { return int(f) + 2 }
func (f le32) end() int { return int(f) + wordSize }

// array is a field of several bytes.
type array struct{ offset, size int }

func (f array) in(raw []byte) []byte { return raw[f.offset : f.offset+f.size] }

const wordSize = 4

// word returns one element of an array of 32-bit numbers.
func word(raw []byte, index int) uint32 { return le32(index * wordSize).in(raw) }

type (
	// blockNumber counts blocks from the start of the file system.
	blockNumber uint64
	// fileBlock counts blocks from the start of a file. It is wide enough for the end of the last.
	fileBlock   int64
	groupNumber uint32
	inodeNumber uint32
)

// fileBlockLimit is the end of the 32-bit space of blocks in a file.
const fileBlockLimit fileBlock = 1 << 32

// flagSet is any of the format's sets of bits.
type flagSet interface{ ~uint16 | ~uint32 }

// has reports whether any of the wanted bits is set.
func has[F flagSet](set, want F) bool { return set&want != 0 }
