// Package inflate expands a compressed block whose size is known, and never produces more than that.
package inflate

import (
	"bytes"
	"errors"
	"io"
	"sync"

	"github.com/klauspost/compress/zlib"
)

var zlibReaders sync.Pool

// WithZlib lends read a decoder of the stream in packed.
func WithZlib(packed []byte, read func(decoder io.Reader) error) (err error) {
	r, reused := zlibReaders.Get().(io.ReadCloser)
	if reused {
		err = r.(zlib.Resetter).Reset(bytes.NewReader(packed), nil)
	} else {
		r, err = zlib.NewReader(bytes.NewReader(packed))
	}
	if err != nil {
		return err
	}
	defer zlibReaders.Put(r)
	return read(r)
}

// Zlib fills into with exactly the stream in packed. The checksum may be missing, as some versions of macOS leave it.
func Zlib(into, packed []byte) error {
	return WithZlib(packed, func(decoder io.Reader) error {
		if _, err := io.ReadFull(decoder, into); err != nil {
			return err
		}
		if err := expectEnd(decoder); !errors.Is(err, io.ErrUnexpectedEOF) {
			return err
		}
		return nil
	})
}

// Exactly fills into from a decoder, which must then end. That is where decoders verify their checksums.
func Exactly(into []byte, decoder io.Reader) error {
	if _, err := io.ReadFull(decoder, into); err != nil {
		return err
	}
	return expectEnd(decoder)
}

func expectEnd(decoder io.Reader) error {
	switch _, err := io.ReadFull(decoder, make([]byte, 1)); {
	case err == nil:
		return errors.New("it expands to more than its size")
	case !errors.Is(err, io.EOF):
		return err
	}
	return nil
}
