package dmg

import (
	"bytes"
	"compress/bzip2"
	"errors"
	"sync"

	"github.com/mikelolasagasti/xz"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/inflate"
	"github.com/imgnfs/imgnfs/internal/lzfse"
)

// decoders each fill into exactly.
var decoders = map[chunkType]func(into, packed []byte) error{
	adcChunk:  decodeADC,
	zlibChunk: inflate.Zlib,
	bzip2Chunk: func(into, packed []byte) error {
		return inflate.Exactly(into, bzip2.NewReader(bytes.NewReader(packed)))
	},
	lzfseChunk: lzfse.Decode,
	xzChunk:    decodeXZ,
}

// xzReaders keep their windows, which are larger than a chunk.
var xzReaders = sync.Pool{New: func() any {
	// With nothing to read, this cannot fail.
	r, _ := xz.NewReader(nil, driver.MaxWindow)
	return r
}}

func decodeXZ(into, packed []byte) error {
	r := xzReaders.Get().(*xz.Reader)
	err := r.Reset(bytes.NewReader(packed))
	if err == nil {
		err = inflate.Exactly(into, r)
	}
	if err == nil {
		xzReaders.Put(r)
	}
	return err
}

var errADC = errors.New("its ADC stream is malformed")

// decodeADC reads Apple Data Compression. In the patterns, L is a length and D a distance less one.
func decodeADC(into, packed []byte) error {
	for done := 0; done < len(into); {
		var code [3]byte
		copy(code[:], packed)
		var width, length, distance int
		switch op := int(code[0]); {
		case op >= 0x80: // 1LLLLLLL, and the literals
			length = op&0x7F + 1
			width = 1 + length
		case op >= 0x40: // 01LLLLLL DDDDDDDD DDDDDDDD
			width, length, distance = 3, op&0x3F+4, int(be.Uint16(code[1:]))+1
		default: // 00LLLLDD DDDDDDDD
			width, length, distance = 2, op>>2+3, op&3<<8+int(code[1])+1
		}
		if width > len(packed) || length > len(into)-done || distance > done {
			return errADC
		}
		if distance == 0 {
			copy(into[done:], packed[1:width])
		} else {
			for i := done; i < done+length; i++ {
				into[i] = into[i-distance]
			}
		}
		done, packed = done+length, packed[width:]
	}
	return nil
}
