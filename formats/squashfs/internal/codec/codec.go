// Package codec expands the blocks of a SquashFS volume.
//
// The options that a volume may store for its compressor are not needed, since each block describes itself.
// That is as well: OpenWrt stores those of xz in a form of its own.
package codec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"sync"

	"github.com/anchore/go-lzo"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
	"github.com/ulikunitz/xz/lzma"

	"github.com/imgnfs/imgnfs/internal/inflate"
)

// ID is a compressor's number in the superblock.
type ID uint16

// Decoder expands a block, and returns its length. It fails if that is more than into holds.
type Decoder func(into, packed []byte) (int, error)

// Decoders has every compressor that SquashFS defines.
var Decoders = map[ID]Decoder{1: decodeZlib, 2: decodeLZMA, 3: decodeLZO, 4: decodeXZ, 5: decodeLZ4, 6: decodeZstd}

// maxWindow is eight times the largest block.
const maxWindow = 8 << 20

var errTooLong = errors.New("it expands to more than a block")

// drain reads a stream to its end, where decoders verify their checksums.
func drain(into []byte, r io.Reader) (n int, err error) {
	for err == nil && n < len(into) {
		var more int
		more, err = r.Read(into[n:])
		n += more
	}
	if err == nil {
		if _, err = io.ReadFull(r, make([]byte, 1)); err == nil {
			err = errTooLong
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

func decodeZlib(into, packed []byte) (n int, err error) {
	err = inflate.WithZlib(packed, func(decoder io.Reader) (err error) {
		n, err = drain(into, decoder)
		return err
	})
	return n, err
}

// decodeLZMA reads the format of .lzma files. Its header asks for a dictionary, of which a block needs no more
// than its own length.
func decodeLZMA(into, packed []byte) (int, error) {
	const dictionaryAt = 1
	if len(packed) < lzma.HeaderLen {
		return 0, io.ErrUnexpectedEOF
	}
	packed = bytes.Clone(packed)
	binary.LittleEndian.PutUint32(packed[dictionaryAt:], uint32(max(len(into), lzma.MinDictCap)))
	r, err := lzma.NewReader(bytes.NewReader(packed))
	if err != nil {
		return 0, err
	}
	return drain(into, r)
}

func decodeLZO(into, packed []byte) (int, error) { return lzo.Decompress(packed, into) }

func decodeLZ4(into, packed []byte) (int, error) { return lz4.UncompressBlock(packed, into) }

var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(maxWindow), zstd.WithDecodeAllCapLimit(true))
})

func decodeZstd(into, packed []byte) (int, error) {
	decoder, err := zstdDecoder()
	if err != nil {
		return 0, err
	}
	out, err := decoder.DecodeAll(packed, into[:0:len(into)])
	if err == nil && len(out) > len(into) {
		err = errTooLong
	}
	return copy(into, out), err
}
