package iso9660

import (
	"bytes"
	"fmt"

	"github.com/klauspost/compress/zlib"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/internal/optical"
	"github.com/imgnfs/imgnfs/internal/inflate"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	zisofsMagic  = "\x37\xE4\x53\x96\xC9\xDB\xD6\x07"
	zisofs2Magic = "\xEF\x22\x55\xA1\xBC\x1B\x95\xA0"
	zisofs2Zlib  = 1

	minBlockShift, maxBlockShift = 15, 20
)

// zisofs is a compressed file: a header, the offset of each block and of the end, and a zlib stream a block.
type zisofs struct {
	region                *disk.Region
	stored                optical.Contents
	recordAt              int64
	size, blockSize       int64
	pointers, pointerSize int64
}

func littleEndian(field []byte) uint64 {
	if len(field) == 4 {
		return uint64(le.Uint32(field))
	}
	return le.Uint64(field)
}

func openZisofs(region *disk.Region, stored optical.Contents, recordAt, size int64) (optical.Contents, error) {
	z := &zisofs{region: region, stored: stored, recordAt: recordAt, size: size}
	var header [24]byte
	if _, err := stored.Read(region, header[:], 0); err != nil {
		return optical.Contents{}, err
	}
	var shift byte
	var ownSize []byte
	switch string(header[:8]) {
	case zisofsMagic:
		ownSize, z.pointers, shift, z.pointerSize = header[8:12], 4*int64(header[12]), header[13], 4
	case zisofs2Magic:
		ownSize, z.pointers, shift, z.pointerSize = header[12:20], 4*int64(header[9]), header[11], 8
		if header[10] != zisofs2Zlib {
			return optical.Contents{}, &volume.UnsupportedError{What: "zisofs2 with a method other than zlib"}
		}
	}
	if shift < minBlockShift || shift > maxBlockShift || littleEndian(ownSize) != uint64(size) {
		return optical.Contents{}, z.damaged("its header is wrong")
	}
	z.blockSize = 1 << shift
	return optical.Inline(size, z.read), nil
}

func (z *zisofs) damaged(problem string) error {
	return &volume.CorruptError{Structure: fmt.Sprintf("the compressed file whose record is at byte %d", z.recordAt), Problem: problem}
}

func (z *zisofs) read(p []byte, off int64) error {
	for len(p) > 0 {
		within := off % z.blockSize
		part := p[:min(int64(len(p)), z.blockSize-within)]
		block, err := z.block(off / z.blockSize)
		if err != nil {
			return err
		}
		if block == nil {
			clear(part)
		} else {
			copy(part, block[within:])
		}
		p, off = p[len(part):], off+int64(len(part))
	}
	return nil
}

// block is nil for one of zeros, which takes no space.
func (z *zisofs) block(number int64) ([]byte, error) {
	pair := make([]byte, 2*z.pointerSize)
	n, err := z.stored.Read(z.region, pair, z.pointers+number*z.pointerSize)
	if err != nil {
		return nil, err
	}
	start, end := littleEndian(pair[:z.pointerSize]), littleEndian(pair[z.pointerSize:])
	if n < len(pair) || start < uint64(z.pointers) || start > end || end > uint64(z.stored.Size()) || end-start > uint64(2*z.blockSize) {
		return nil, z.damaged("a block's offset is wrong")
	}
	if start == end {
		return nil, nil
	}
	var diskOffset int64
	z.stored.Map(int64(start), 1, func(e volume.Extent) bool { diskOffset = e.DiskOffset; return false })
	return z.region.Decompressed(diskOffset, int(min(z.blockSize, z.size-number*z.blockSize)), func(into []byte) error {
		packed := make([]byte, end-start)
		if _, err := z.stored.Read(z.region, packed, int64(start)); err != nil {
			return err
		}
		if stream, err := zlib.NewReader(bytes.NewReader(packed)); err != nil || inflate.Exactly(into, stream) != nil {
			return z.damaged("a block does not decompress")
		}
		return nil
	})
}
