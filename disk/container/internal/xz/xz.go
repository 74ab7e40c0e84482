// Package xz unpacks xz files, as one stream or block by block.
package xz

import (
	"bufio"
	"errors"
	"io"

	"github.com/mikelolasagasti/xz"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

const magic = "\xfd7zXZ\x00"

// Driver unpacks xz.
var Driver = driver.Driver{Signatures: []driver.Signature{{0: magic}}, Decode: decode, ReadIndex: readIndex}

func decode(packed *bufio.Reader) (io.ReadCloser, error) {
	r, err := xz.NewReader(packed, driver.MaxWindow)
	return driver.MapErrors(io.NopCloser(r), classify), classify(err)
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
