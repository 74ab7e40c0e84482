package driver

import (
	"bufio"
	"io"

	"github.com/imgnfs/imgnfs/disk"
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

// Archive is a file of members, with what is needed to tell the image among them.
type Archive struct {
	disk.Device
	// Wanted names the member. If it is empty, the one that looks like a disk is wanted.
	Wanted string
	// Extensions are those of all drivers.
	Extensions []string
	// Sniff detects the format of a member by its first bytes.
	Sniff func(head []byte) Content
}

// Content is what a member's first bytes say of it.
type Content int

const (
	// Unrecognised may be a raw disk.
	Unrecognised Content = iota
	// DiskImage is in a format that is read in place.
	DiskImage
	// OtherFormat is packed again, or is refused by name.
	OtherFormat
)

// Member is a file in an archive.
type Member struct {
	Size uint64
	// Open's errors, and those of its reader, count as a [Decoder]'s do.
	Open func() (io.ReadCloser, error)
}
