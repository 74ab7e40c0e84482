package container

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
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// The layout follows "The .xz File Format", sections 2.1 and 4.
const (
	xzHeaderSize  = 12
	xzFooterSize  = 12
	xzFooterMagic = "YZ"
	xzAlignment   = 4
	maxXZIndex    = 1 << 20
)

type xzFooter struct {
	CRC32, BackwardSize uint32
	StreamFlags, Magic  [2]byte
}

// xzBlock is a piece that unpacks by itself. xz cuts a file into many when it uses threads.
type xzBlock struct {
	// packedAt and unpadded place it in the file, and at and size on the disk.
	packedAt, unpadded int64
	at, size           int64
}

func xzPadded(length int64) int64 { return (length + xzAlignment - 1) &^ (xzAlignment - 1) }

// xzIndex lists the blocks of a file that is one stream.
type xzIndex struct {
	file   disk.Device
	header []byte
	flags  [2]byte
	blocks []xzBlock
	size   int64
}

// readXZIndex returns nil for anything unusual, which the plain decoder then reads or refuses.
func readXZIndex(file disk.Device) *xzIndex {
	x := &xzIndex{file: file, header: make([]byte, xzHeaderSize)}
	var footer xzFooter
	footerAt := file.Size() - xzFooterSize
	if sparse.ReadFull(file, x.header, 0) != nil ||
		binary.Read(io.NewSectionReader(file, footerAt, xzFooterSize), binary.LittleEndian, &footer) != nil {
		return nil
	}
	length := (int64(footer.BackwardSize) + 1) * xzAlignment
	if length > min(maxXZIndex, footerAt) {
		return nil
	}
	tail := make([]byte, length+xzFooterSize)
	if x.flags = footer.StreamFlags; sparse.ReadFull(file, tail, footerAt-length) != nil {
		return nil
	}
	// Encoding the records again checks both checksums and every fixed byte.
	if x.parseRecords(tail[1:length]) != footerAt-length || !bytes.Equal(x.encodeTail(x.blocks), tail) {
		return nil
	}
	return x
}

// parseRecords returns where the blocks end, or zero.
func (x *xzIndex) parseRecords(records []byte) (end int64) {
	r := bytes.NewReader(records)
	count, err := binary.ReadUvarint(r)
	for end = xzHeaderSize; err == nil && count > 0; count-- {
		unpadded, err1 := binary.ReadUvarint(r)
		size, err2 := binary.ReadUvarint(r)
		if errors.Join(err1, err2) != nil || unpadded > uint64(x.file.Size()) || size > uint64(math.MaxInt64-x.size) {
			return 0
		}
		x.blocks = append(x.blocks, xzBlock{end, int64(unpadded), x.size, int64(size)})
		end, x.size = end+xzPadded(int64(unpadded)), x.size+int64(size)
	}
	return end
}

// encodeTail makes the index and the footer of a stream of blocks.
func (x *xzIndex) encodeTail(blocks []xzBlock) []byte {
	index := binary.AppendUvarint([]byte{0}, uint64(len(blocks)))
	for _, b := range blocks {
		index = binary.AppendUvarint(binary.AppendUvarint(index, uint64(b.unpadded)), uint64(b.size))
	}
	index = append(index, make([]byte, xzPadded(int64(len(index)))-int64(len(index)))...)
	index = binary.LittleEndian.AppendUint32(index, crc32.ChecksumIEEE(index))
	sealed := append(binary.LittleEndian.AppendUint32(nil, uint32(len(index)/xzAlignment-1)), x.flags[:]...)
	return slices.Concat(binary.LittleEndian.AppendUint32(index, crc32.ChecksumIEEE(sealed)), sealed, []byte(xzFooterMagic))
}

// stream dresses a block as a file of its own, so that the decoder checks its sizes and checksum.
func (x *xzIndex) stream(b xzBlock) io.Reader {
	return buffered(io.MultiReader(
		bytes.NewReader(x.header),
		io.NewSectionReader(x.file, b.packedAt, xzPadded(b.unpadded)),
		bytes.NewReader(x.encodeTail([]xzBlock{b})),
	))
}

// workers is how many decoders of the first block's window fit in the memory that one may use.
func (x *xzIndex) workers(most int) int {
	for workers := min(most, len(x.blocks)); workers > 1; workers-- {
		r, err := xz.NewReader(x.stream(x.blocks[0]), uint32(maxWindow/workers))
		if err == nil {
			_, err = r.Read(make([]byte, 1))
		}
		if !errors.Is(err, xz.ErrMemlimit) {
			return workers
		}
	}
	return 1
}
