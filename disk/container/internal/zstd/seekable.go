package zstd

import (
	"bufio"
	"encoding/binary"
	"errors"
	"io"
	"sync"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/zstd"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/disk/internal/crc"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// The layout follows "Zstandard Seekable Format", version 0.1.0.
const (
	seekTableMagic      = 0x184D2A5E
	seekableMagic       = 0x8F92EAB1
	skippableHeaderSize = 8
	seekFooterSize      = 9

	checksumFlag = 0x80
	reservedBits = 0x7C
)

type seekFooter struct {
	Frames     uint32
	Descriptor byte
	Magic      uint32
}

var errFrameChecksum = errors.New("a frame does not match its checksum in the seek table")

// seekTable is a [driver.Index] whose blocks are frames.
type seekTable struct {
	file disk.Device
	// starts has one more, for the end of the last frame. checksums is nil if there are none.
	starts, sizes []int64
	checksums     []uint32
	decoders      sync.Pool
}

func readSeekTable(file disk.Device) driver.Index {
	le := binary.LittleEndian
	var footer seekFooter
	if file.Size() < seekFooterSize || binary.Read(io.NewSectionReader(file, file.Size()-seekFooterSize, seekFooterSize), le, &footer) != nil ||
		footer.Magic != seekableMagic || footer.Descriptor&reservedBits != 0 || footer.Frames > driver.MaxBlocks {
		return nil
	}
	entrySize := 8
	if footer.Descriptor&checksumFlag != 0 {
		entrySize += 4
	}
	length := int(footer.Frames)*entrySize + seekFooterSize
	tableAt := file.Size() - skippableHeaderSize - int64(length)
	if tableAt < 0 {
		return nil
	}
	raw := make([]byte, skippableHeaderSize+length)
	if sparse.ReadFull(file, raw, tableAt) != nil || le.Uint32(raw) != seekTableMagic || le.Uint32(raw[4:]) != uint32(length) {
		return nil
	}
	t := &seekTable{file: file, starts: []int64{0}}
	for i := range int(footer.Frames) {
		entry := raw[skippableHeaderSize+i*entrySize:]
		t.starts, t.sizes = append(t.starts, t.starts[i]+int64(le.Uint32(entry))), append(t.sizes, int64(le.Uint32(entry[4:])))
		if footer.Descriptor&checksumFlag != 0 {
			t.checksums = append(t.checksums, le.Uint32(entry[8:]))
		}
	}
	if t.starts[footer.Frames] != tableAt {
		return nil
	}
	return t
}

func (t *seekTable) Sizes() []int64 { return t.sizes }

func (t *seekTable) CRC() (crc.Sum, error) { return crc.Sum{}, nil }

func (t *seekTable) packed(frame int) *io.SectionReader {
	return io.NewSectionReader(t.file, t.starts[frame], t.starts[frame+1]-t.starts[frame])
}

func (t *seekTable) Window(frame int) int64 {
	raw := make([]byte, zstd.HeaderMaxSize)
	n, _ := t.packed(frame).ReadAt(raw, 0)
	var header zstd.Header
	if header.Decode(raw[:n]) != nil {
		return driver.MaxWindow
	}
	if header.SingleSegment {
		header.WindowSize = header.FrameContentSize
	}
	return int64(min(header.WindowSize, driver.MaxWindow))
}

func (t *seekTable) Decode(frame int) (_ io.ReadCloser, err error) {
	r, reused := t.decoders.Get().(*frameReader)
	if !reused {
		r = &frameReader{table: t, input: driver.Buffered(nil)}
		if r.decoder, err = newDecoder(nil); err != nil {
			return nil, err
		}
	}
	r.frame = frame
	r.hash.Reset()
	r.input.Reset(t.packed(frame))
	return driver.MapErrors(r, classify), classify(r.decoder.Reset(r.input))
}

type frameReader struct {
	table   *seekTable
	frame   int
	input   *bufio.Reader
	decoder *zstd.Decoder
	hash    xxhash.Digest
}

func (r *frameReader) Read(p []byte) (int, error) {
	n, err := r.decoder.Read(p)
	// Writers differ in what they store for a skippable frame.
	if t := r.table; t.checksums != nil && t.sizes[r.frame] > 0 {
		if _, _ = r.hash.Write(p[:n]); errors.Is(err, io.EOF) && uint32(r.hash.Sum64()) != t.checksums[r.frame] {
			err = errFrameChecksum
		}
	}
	return n, err
}

func (r *frameReader) Close() error {
	r.table.decoders.Put(r)
	return nil
}
