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

func (f u8) put(raw []byte, value uint8)    { raw[f] = value }
func (f le16) put(raw []byte, value uint16) { binary.LittleEndian.PutUint16(raw[f:], value) }
func (f le32) put(raw []byte, value uint32) { binary.LittleEndian.PutUint32(raw[f:], value) }

func (f le16) end() int { return int(f) + 2 }
func (f le32) end() int { return int(f) + wordSize }

// halves is a group descriptor's field, whose high half only a long descriptor has.
type halves struct{ low, high le16 }

func (f halves) in(raw []byte) uint32 {
	if len(raw) < descriptorSize64 {
		return uint32(f.low.in(raw))
	}
	return uint32(f.low.in(raw)) | uint32(f.high.in(raw))<<16
}

func (f halves) put(raw []byte, value uint32) {
	if f.low.put(raw, uint16(value)); len(raw) >= descriptorSize64 {
		f.high.put(raw, uint16(value>>16))
	}
}

func (f halves) add(raw []byte, change int) { f.put(raw, f.in(raw)+uint32(change)) }

// address is to a block's number what halves is to a count.
type address struct{ low, high le32 }

func (f address) in(raw []byte) blockNumber {
	if len(raw) < descriptorSize64 {
		return blockNumber(f.low.in(raw))
	}
	return blockNumber(f.low.in(raw)) | blockNumber(f.high.in(raw))<<32
}

// array is a field of several bytes.
type array struct{ offset, size int }

func (f array) in(raw []byte) []byte { return raw[f.offset : f.offset+f.size] }

const wordSize = 4

// word returns one element of an array of 32-bit numbers.
func word(raw []byte, index int) uint32 { return le32(index * wordSize).in(raw) }

func putWord(raw []byte, index int, value uint32) { le32(index*wordSize).put(raw, value) }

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
