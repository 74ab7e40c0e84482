// Package zstd unpacks Zstandard files, as one stream or, if they have a seek table, frame by frame.
package zstd

import (
	"bufio"
	"errors"
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

const magic = "\x28\xb5\x2f\xfd"

// Driver unpacks zstd.
var Driver = driver.Driver{
	// pzstd puts a skippable frame of twelve bytes first.
	Signatures: []driver.Signature{{0: magic}, {0: "\x50\x2a\x4d\x18", 12: magic}},
	Decode:     decode,
	ReadIndex:  readSeekTable,
}

func newDecoder(packed io.Reader) (*zstd.Decoder, error) {
	return zstd.NewReader(packed, zstd.WithDecoderMaxWindow(driver.MaxWindow), zstd.WithDecoderMaxMemory(driver.MaxWindow), zstd.WithDecoderConcurrency(1))
}

func decode(packed *bufio.Reader) (io.ReadCloser, error) {
	r, err := newDecoder(packed)
	if err != nil {
		return nil, classify(err)
	}
	return driver.MapErrors(r.IOReadCloser(), classify), nil
}

// classify tells the decoder's limits from damage.
func classify(err error) error {
	switch {
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return driver.ErrLargeWindow
	case errors.Is(err, zstd.ErrUnknownDictionary):
		return driver.ErrUnknownOption
	}
	return err
}
