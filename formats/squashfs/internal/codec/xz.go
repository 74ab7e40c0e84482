package codec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math/bits"
	"sync"

	"github.com/mikelolasagasti/xz"
	"github.com/ulikunitz/xz/lzma"

	"github.com/imgnfs/imgnfs/volume"
)

// The layout follows "The .xz File Format". Each block of a volume is a stream of one block.
const (
	streamHeaderSize = 12
	streamFooterSize = 12
	checkTypeAt      = 7
	checkCRC32       = 1
	alignment        = 4
)

type filterID byte

// The filters that are newer than the library.
const (
	filterARM64 filterID = 0x0a
	filterRISCV filterID = 0x0b
)

var xzReaders sync.Pool

func decodeXZ(into, packed []byte) (n int, err error) {
	switch filter, data := firstFilter(packed); filter {
	case filterARM64:
		return decodeARM64(into, packed, data)
	case filterRISCV:
		return 0, &volume.UnsupportedError{What: "xz's filter for RISC-V"}
	}
	r, reused := xzReaders.Get().(*xz.Reader)
	if reused {
		err = r.Reset(bytes.NewReader(packed))
	} else {
		r, err = xz.NewReader(bytes.NewReader(packed), maxWindow)
	}
	if err == nil {
		n, err = drain(into, r)
	}
	if err == nil {
		xzReaders.Put(r)
	}
	return n, err
}

// firstFilter returns zero unless the block has two filters, and the first has no properties. It also
// returns what follows the block's header.
func firstFilter(stream []byte) (filterID, []byte) {
	const countMask, sizesShift = 3, 6
	block := stream[min(streamHeaderSize, len(stream)):]
	if len(block) == 0 || block[0] == 0 || (int(block[0])+1)*alignment > len(block) {
		return 0, nil
	}
	length, flags := (int(block[0])+1)*alignment, block[1]
	fields := block[2:length]
	for range bits.OnesCount8(flags >> sizesShift) {
		_, n := binary.Uvarint(fields)
		fields = fields[max(n, 0):]
	}
	if flags&countMask != 1 || len(fields) < 2 || fields[1] != 0 {
		return 0, nil
	}
	return filterID(fields[0]), block[length:]
}

// decodeARM64 takes the LZMA2 data of a stream, and verifies the CRC-32 that mksquashfs gives every block.
func decodeARM64(into, stream, data []byte) (int, error) {
	r, err := lzma.Reader2Config{DictCap: max(len(into), lzma.MinDictCap)}.NewReader2(bytes.NewReader(data))
	if err != nil {
		return 0, err
	}
	n, err := drain(into, r)
	if err != nil {
		return 0, err
	}
	unfilterARM64(into[:n])
	le, footer := binary.LittleEndian, stream[len(stream)-streamFooterSize:]
	checkAt := int64(len(stream)) - streamFooterSize - (int64(le.Uint32(footer[4:]))+1)*alignment - crc32.Size
	if stream[checkTypeAt] == checkCRC32 && (checkAt < 0 || le.Uint32(stream[checkAt:]) != crc32.ChecksumIEEE(into[:n])) {
		return 0, errors.New("wrong checksum")
	}
	return n, nil
}

// unfilterARM64 makes the targets of BL and ADRP relative again. The filter takes only an ADRP that
// reaches no further than 512 MiB, whose page number fits in 18 bits with its sign.
func unfilterARM64(code []byte) {
	const (
		blMask, bl     = 0xfc000000, 0x94000000
		adrpMask, adrp = 0x9f000000, 0x90000000
		adrpFixed      = adrpMask | 0x1f
		pageShift      = 12
		nearBits       = 18
	)
	le := binary.LittleEndian
	for at := 0; at+4 <= len(code); at += 4 {
		switch word := le.Uint32(code[at:]); {
		case word&blMask == bl:
			le.PutUint32(code[at:], bl|(word-uint32(at/4))&^blMask)
		case word&adrpMask == adrp:
			// The page's two low bits are at 29, and its other 19 at 5.
			page := int32(word>>29&3|word>>5<<2) << 11 >> 11
			if page < -1<<(nearBits-1) || page >= 1<<(nearBits-1) {
				continue
			}
			page = (page - int32(at>>pageShift)) << (32 - nearBits) >> (32 - nearBits)
			le.PutUint32(code[at:], word&adrpFixed|uint32(page&3)<<29|uint32(page>>2&0x7ffff)<<5)
		}
	}
}
