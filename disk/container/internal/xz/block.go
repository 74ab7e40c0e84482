package xz

import (
	"bytes"
	"encoding/binary"
	"io"
	"math/bits"
	"slices"

	"github.com/mikelolasagasti/xz"
	"golang.org/x/sync/errgroup"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/disk/internal/crc"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

// The layout follows "The .xz File Format", sections 3 and 5.3.1.
const (
	maxBlockHeader  = 1024
	filterCountMask = 0x03
	sizeFieldsMask  = 0xC0
	lzma2Filter     = 0x21
	// largeDictionary is the property that stands for 4 GiB.
	largeDictionary = 40
)

var crcWidths = map[streamFlags]crc.Width{{0, 1}: crc.Bits32, {0, 4}: crc.Bits64}

func (x *index) Sizes() []int64 {
	sizes := make([]int64, len(x.blocks))
	for i, b := range x.blocks {
		sizes[i] = b.size
	}
	return sizes
}

// Window leaves it to the decoder to find fault with a header.
func (x *index) Window(number int) int64 {
	header := make([]byte, maxBlockHeader)
	_, _ = x.file.ReadAt(header, x.blocks[number].packedAt)
	flags, fields := header[1], bytes.NewReader(header[2:])
	for range bits.OnesCount8(flags & sizeFieldsMask) {
		_, _ = binary.ReadUvarint(fields)
	}
	for range flags&filterCountMask + 1 {
		filter, _ := binary.ReadUvarint(fields)
		length, _ := binary.ReadUvarint(fields)
		if filter != lzma2Filter {
			_, _ = fields.Seek(int64(min(length, maxBlockHeader)), io.SeekCurrent)
		} else if property, err := fields.ReadByte(); err == nil && property < largeDictionary {
			return min(int64(2|property&1)<<(property/2+11), driver.MaxWindow)
		}
	}
	return driver.MaxWindow
}

// Decode frames a block as a file of its own, so that the decoder checks its sizes and checksum.
func (x *index) Decode(number int) (_ io.ReadCloser, err error) {
	r, reused := x.decoders.Get().(*blockReader)
	if !reused {
		r = &blockReader{index: x}
		if r.Reader, err = xz.NewReader(nil, driver.MaxWindow); err != nil {
			return nil, err
		}
	}
	b := x.blocks[number]
	return driver.MapErrors(r, classify), classify(r.Reset(driver.Buffered(io.MultiReader(
		bytes.NewReader(b.flags.encodeHeader()),
		io.NewSectionReader(x.file, b.packedAt, padded(b.unpadded)),
		bytes.NewReader(b.flags.encodeTail([]block{b})),
	))))
}

// blockReader keeps its window for the next block.
type blockReader struct {
	*xz.Reader
	index *index
}

func (r *blockReader) Close() error {
	r.index.decoders.Put(r)
	return nil
}

// CRC joins the checks with which the blocks end.
func (x *index) CRC() (sum crc.Sum, err error) {
	// The file may be far away.
	const readsAtOnce = 16
	width := crcWidths[x.blocks[0].flags]
	if width == crc.None || slices.ContainsFunc(x.blocks, func(b block) bool { return crcWidths[b.flags] != width }) {
		return sum, nil
	}
	checks := make([][8]byte, len(x.blocks))
	var group errgroup.Group
	for first := range readsAtOnce {
		group.Go(func() (err error) {
			for i := first; i < len(x.blocks) && err == nil; i += readsAtOnce {
				check := checks[i][:width/8]
				err = sparse.ReadFull(x.file, check, x.blocks[i].packedAt+padded(x.blocks[i].unpadded)-int64(len(check)))
			}
			return err
		})
	}
	sum.Width, err = width, group.Wait()
	for i, b := range x.blocks {
		sum = sum.Append(binary.LittleEndian.Uint64(checks[i][:]), b.size)
	}
	return sum, err
}
