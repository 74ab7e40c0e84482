package driver

import (
	"bufio"
	"io"
)

const (
	// MaxWindow bounds a decoder's history. It admits xz -9, zstd --ultra -22 and zstd --long.
	MaxWindow = 128 << 20
	// ReadAhead is the size of a decoder's input buffer.
	ReadAhead = 64 << 10
)

// The limits that decoders share.
var (
	ErrLargeWindow   = Unsupported("a window of more than %d MiB", MaxWindow>>20)
	ErrUnknownOption = Unsupported("an unknown filter, check or dictionary")
)

// Decoder starts to unpack a stream. That ends with [io.EOF] only once the checksums have matched. An error
// that is neither [Unsupported] nor the input's own counts as damage.
type Decoder func(packed *bufio.Reader) (io.ReadCloser, error)

// Buffered makes a decoder's input. It also keeps the last bytes and the end apart, which xz needs between streams.
func Buffered(r io.Reader) *bufio.Reader { return bufio.NewReaderSize(r, ReadAhead) }

// MapErrors passes each error of a reader through convert.
func MapErrors(r io.ReadCloser, convert func(error) error) io.ReadCloser {
	return errorMapper{r, convert}
}

type errorMapper struct {
	io.ReadCloser
	convert func(error) error
}

func (m errorMapper) Read(p []byte) (int, error) {
	n, err := m.ReadCloser.Read(p)
	if err == nil || err == io.EOF { // Only the bare value is a sound end.
		return n, err
	}
	return n, m.convert(err)
}
