package xz

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// The layout follows "The .xz File Format", sections 2 and 4.
const (
	headerSize  = 12
	footerSize  = 12
	footerMagic = "YZ"
	alignment   = 4

	// maxIndexSize bounds the indexes and the padding of all streams together.
	maxIndexSize = 8 << 20
	maxStreams   = 1 << 16
)

// streamFlags has the type of check in its second byte.
type streamFlags [2]byte

type streamFooter struct {
	CRC32, BackwardSize uint32
	Flags               streamFlags
	Magic               [2]byte
}

// block is a piece that unpacks by itself. xz cuts a file into many when it uses threads.
type block struct {
	// packedAt and unpadded place it in the file.
	packedAt, unpadded int64
	size               int64
	flags              streamFlags
}

func padded(length int64) int64 { return (length + alignment - 1) &^ (alignment - 1) }

// index is the [driver.Index] of all the streams in a file.
type index struct {
	file     disk.Device
	blocks   []block
	decoders sync.Pool
}

// indexReader goes from a file's end to its start.
type indexReader struct {
	file disk.Device
	// end is where the part that is still to be read ends.
	end int64
	// budget and count are held against the limits.
	budget, size int64
	count        int
}

// readIndex returns nil for anything unusual, which the plain decoder then reads or refuses.
func readIndex(file disk.Device) driver.Index {
	r := &indexReader{file: file, end: file.Size(), budget: maxIndexSize}
	var streams [][]block
	for r.end > 0 {
		blocks, ok := r.previousStream()
		if streams = append(streams, blocks); !ok || len(streams) > maxStreams {
			return nil
		}
	}
	slices.Reverse(streams)
	return &index{file: file, blocks: slices.Concat(streams...)}
}

// before returns nil if the bytes before the end cannot be had.
func (r *indexReader) before(length int64) []byte {
	if r.budget -= length; r.budget < 0 || length > r.end {
		return nil
	}
	data := make([]byte, length)
	if sparse.ReadFull(r.file, data, r.end-length) != nil {
		return nil
	}
	return data
}

func (r *indexReader) previousStream() (blocks []block, ok bool) {
	last := r.before(footerSize)
	for bytes.HasSuffix(last, make([]byte, alignment)) {
		r.end -= int64(footerSize-len(bytes.TrimRight(last, "\x00"))) &^ (alignment - 1)
		last = r.before(footerSize)
	}
	var footer streamFooter
	if _, err := binary.Decode(last, binary.LittleEndian, &footer); err != nil {
		return nil, false
	}
	tail := r.before((int64(footer.BackwardSize)+1)*alignment + footerSize)
	if tail == nil {
		return nil, false
	}
	r.end -= int64(len(tail))
	blocks = r.parseRecords(tail[1:], footer.Flags)
	for i := range slices.Backward(blocks) {
		if r.end -= padded(blocks[i].unpadded); r.end < 0 {
			return nil, false
		}
		blocks[i].packedAt = r.end
	}
	// Encoding both ends again checks their checksums and every fixed byte.
	ok = bytes.Equal(footer.Flags.encodeTail(blocks), tail) && bytes.Equal(footer.Flags.encodeHeader(), r.before(headerSize))
	r.end -= headerSize
	return blocks, ok
}

// parseRecords stops at the first that is wrong.
func (r *indexReader) parseRecords(records []byte, flags streamFlags) (blocks []block) {
	const smallestBlock = 5
	source := bytes.NewReader(records)
	count, err := binary.ReadUvarint(source)
	for ; err == nil && count > 0 && r.count < driver.MaxBlocks; count-- {
		unpadded, err1 := binary.ReadUvarint(source)
		size, err2 := binary.ReadUvarint(source)
		if errors.Join(err1, err2) != nil || unpadded < smallestBlock || unpadded > uint64(r.end) || size > uint64(math.MaxInt64-r.size) {
			break
		}
		blocks = append(blocks, block{unpadded: int64(unpadded), size: int64(size), flags: flags})
		r.size, r.count = r.size+int64(size), r.count+1
	}
	return blocks
}

func (f streamFlags) encodeHeader() []byte {
	return binary.LittleEndian.AppendUint32(append([]byte(magic), f[:]...), crc32.ChecksumIEEE(f[:]))
}

// encodeTail makes the index and the footer of a stream of blocks.
func (f streamFlags) encodeTail(blocks []block) []byte {
	index := binary.AppendUvarint([]byte{0}, uint64(len(blocks)))
	for _, b := range blocks {
		index = binary.AppendUvarint(binary.AppendUvarint(index, uint64(b.unpadded)), uint64(b.size))
	}
	index = append(index, make([]byte, padded(int64(len(index)))-int64(len(index)))...)
	index = binary.LittleEndian.AppendUint32(index, crc32.ChecksumIEEE(index))
	sealed := append(binary.LittleEndian.AppendUint32(nil, uint32(len(index)/alignment-1)), f[:]...)
	return slices.Concat(binary.LittleEndian.AppendUint32(index, crc32.ChecksumIEEE(sealed)), sealed, []byte(footerMagic))
}
