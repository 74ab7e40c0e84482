// Package xz unpacks xz files, as one stream or block by block.
package xz

import (
	"bufio"
	"errors"
	"io"

	"github.com/mikelolasagasti/xz"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// Driver unpacks xz.
var Driver = driver.Driver{Signatures: []driver.Signature{{0: "\xfd7zXZ\x00"}}, Decode: decode}

func decode(packed *bufio.Reader) (io.ReadCloser, error) {
	r, err := xz.NewReader(packed, driver.MaxWindow)
	return driver.MapErrors(io.NopCloser(r), classify), classify(err)
}

// BlockDecoder unpacks one block at a time, and reuses its window.
type BlockDecoder struct {
	index  *Index
	reader *xz.Reader
}

// NewBlockDecoder returns one of so many decoders, which share the memory that one may use.
func (x *Index) NewBlockDecoder(workers int) (*BlockDecoder, error) {
	reader, err := xz.NewReader(nil, uint32(driver.MaxWindow/workers))
	return &BlockDecoder{x, reader}, err
}

// Decode starts on a block, and ends the one before.
func (d *BlockDecoder) Decode(b Block) (io.ReadCloser, error) {
	return driver.MapErrors(io.NopCloser(d.reader), classify), classify(d.reader.Reset(d.index.stream(b)))
}

// classify tells the decoder's limits from damage.
func classify(err error) error {
	switch {
	case errors.Is(err, xz.ErrMemlimit):
		return driver.ErrLargeWindow
	case errors.Is(err, xz.ErrOptions), errors.Is(err, xz.ErrUnsupportedCheck):
		return driver.ErrUnknownOption
	}
	return err
}
