package xz

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"math"
	"slices"

	"github.com/mikelolasagasti/xz"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// The layout follows "The .xz File Format", sections 2.1 and 4.
const (
	headerSize   = 12
	footerSize   = 12
	footerMagic  = "YZ"
	alignment    = 4
	maxIndexSize = 1 << 20
)

type streamFooter struct {
	CRC32, BackwardSize uint32
	StreamFlags, Magic  [2]byte
}

// Block is a piece that unpacks by itself. xz cuts a file into many when it uses threads.
type Block struct {
	// packedAt and unpadded place it in the file, and Offset and Size on the disk.
	packedAt, unpadded int64
	Offset, Size       int64
}

func padded(length int64) int64 { return (length + alignment - 1) &^ (alignment - 1) }

// Index lists the blocks of a file that is one stream.
type Index struct {
	file   disk.Device
	header []byte
	flags  [2]byte

	Blocks []Block
	// Size is the disk's.
	Size int64
}

// ReadIndex returns nil for anything unusual, which the plain decoder then reads or refuses.
func ReadIndex(file disk.Device) *Index {
	x := &Index{file: file, header: make([]byte, headerSize)}
	var footer streamFooter
	footerAt := file.Size() - footerSize
	if sparse.ReadFull(file, x.header, 0) != nil ||
		binary.Read(io.NewSectionReader(file, footerAt, footerSize), binary.LittleEndian, &footer) != nil {
		return nil
	}
	length := (int64(footer.BackwardSize) + 1) * alignment
	if length > min(maxIndexSize, footerAt) {
		return nil
	}
	tail := make([]byte, length+footerSize)
	if x.flags = footer.StreamFlags; sparse.ReadFull(file, tail, footerAt-length) != nil {
		return nil
	}
	// Encoding the records again checks both checksums and every fixed byte.
	if x.parseRecords(tail[1:length]) != footerAt-length || !bytes.Equal(x.encodeTail(x.Blocks), tail) {
		return nil
	}
	return x
}

// parseRecords returns where the blocks end, or zero.
func (x *Index) parseRecords(records []byte) (end int64) {
	r := bytes.NewReader(records)
	count, err := binary.ReadUvarint(r)
	for end = headerSize; err == nil && count > 0; count-- {
		unpadded, err1 := binary.ReadUvarint(r)
		size, err2 := binary.ReadUvarint(r)
		if errors.Join(err1, err2) != nil || unpadded > uint64(x.file.Size()) || size > uint64(math.MaxInt64-x.Size) {
			return 0
		}
		x.Blocks = append(x.Blocks, Block{end, int64(unpadded), x.Size, int64(size)})
		end, x.Size = end+padded(int64(unpadded)), x.Size+int64(size)
	}
	return end
}

// encodeTail makes the index and the footer of a stream of blocks.
func (x *Index) encodeTail(blocks []Block) []byte {
	index := binary.AppendUvarint([]byte{0}, uint64(len(blocks)))
	for _, b := range blocks {
		index = binary.AppendUvarint(binary.AppendUvarint(index, uint64(b.unpadded)), uint64(b.Size))
	}
	index = append(index, make([]byte, padded(int64(len(index)))-int64(len(index)))...)
	index = binary.LittleEndian.AppendUint32(index, crc32.ChecksumIEEE(index))
	sealed := append(binary.LittleEndian.AppendUint32(nil, uint32(len(index)/alignment-1)), x.flags[:]...)
	return slices.Concat(binary.LittleEndian.AppendUint32(index, crc32.ChecksumIEEE(sealed)), sealed, []byte(footerMagic))
}

// stream frames a block as a file of its own, so that the decoder checks its sizes and checksum.
func (x *Index) stream(b Block) io.Reader {
	return driver.Buffered(io.MultiReader(
		bytes.NewReader(x.header),
		io.NewSectionReader(x.file, b.packedAt, padded(b.unpadded)),
		bytes.NewReader(x.encodeTail([]Block{b})),
	))
}

// Workers is how many decoders of the first block's window fit in the memory that one may use.
func (x *Index) Workers(most int) int {
	for workers := min(most, len(x.Blocks)); workers > 1; workers-- {
		r, err := xz.NewReader(x.stream(x.Blocks[0]), uint32(driver.MaxWindow/workers))
		if err == nil {
			_, err = r.Read(make([]byte, 1))
		}
		if !errors.Is(err, xz.ErrMemlimit) {
			return workers
		}
	}
	return 1
}
