package container

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"errors"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/mikelolasagasti/xz"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

const (
	// maxWindow bounds a decoder's history. It admits xz -9, zstd --ultra -22 and zstd --long.
	maxWindow = 128 << 20
	// readAhead is also the most that may trail a gzip file.
	readAhead = 64 << 10
)

// decoder starts to unpack a stream. It ends with [io.EOF] only once the checksums have matched.
type decoder func(packed *bufio.Reader) (io.ReadCloser, error)

var decoders = map[Format]decoder{
	XZ: func(packed *bufio.Reader) (io.ReadCloser, error) {
		r, err := xz.NewReader(packed, maxWindow)
		return io.NopCloser(r), err
	},
	Gzip: func(packed *bufio.Reader) (io.ReadCloser, error) {
		r, err := gzip.NewReader(packed)
		return &gzipMembers{Reader: r, packed: packed}, err
	},
	Zstd: func(packed *bufio.Reader) (io.ReadCloser, error) {
		r, err := zstd.NewReader(packed, zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderMaxMemory(maxWindow), zstd.WithDecoderConcurrency(1))
		if err != nil {
			return nil, err
		}
		return r.IOReadCloser(), nil
	},
	Bzip2: func(packed *bufio.Reader) (io.ReadCloser, error) { return io.NopCloser(bzip2.NewReader(packed)), nil },
}

// buffered also keeps the last bytes and the end apart, which the xz decoder needs between streams.
func buffered(r io.Reader) *bufio.Reader { return bufio.NewReaderSize(r, readAhead) }

// blame sorts a decoder's error into its limits, another's fault, and damage.
func blame(format Format, err error) error {
	_, passedOn := errors.AsType[fault](err)
	switch {
	case err == nil, passedOn:
		return err
	case errors.Is(err, xz.ErrMemlimit), errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return fault{format.with("a window of more than 128 MiB")}
	case errors.Is(err, xz.ErrOptions), errors.Is(err, xz.ErrUnsupportedCheck), errors.Is(err, zstd.ErrUnknownDictionary):
		return fault{format.with("an unknown filter, check or dictionary")}
	}
	return fault{&DamagedError{format, err}}
}

// fault is an error whose cause is settled, on its way up through decoders.
type fault struct{ error }

func (f fault) Unwrap() error { return f.error }

// blamed gives a decoder's errors their cause.
type blamed struct {
	io.Reader
	format Format
}

func (b blamed) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if err == io.EOF { // Only the bare value is a sound end.
		return n, err
	}
	return n, blame(b.format, err)
}

// gzipMembers reads members until something else follows, as gzip does: OpenWrt appends its metadata.
type gzipMembers struct {
	*gzip.Reader
	packed *bufio.Reader
	end    error
}

func (g *gzipMembers) Read(p []byte) (n int, err error) {
	for n == 0 && g.end == nil && len(p) > 0 {
		g.Multistream(false)
		if n, g.end = g.Reader.Read(p); errors.Is(g.end, io.EOF) {
			g.end = g.nextMember()
		}
	}
	return n, g.end
}

// nextMember is strict about what it passes over, which could be members behind a damaged header.
func (g *gzipMembers) nextMember() error {
	if next, _ := g.packed.Peek(len(gzipMagic)); len(next) > 0 && bytes.HasPrefix([]byte(gzipMagic), next) {
		return g.Reset(g.packed)
	}
	for {
		rest, err := g.packed.Peek(readAhead)
		switch {
		case err == nil && sparse.IsZero(rest):
			_, _ = g.packed.Discard(len(rest))
		case err == nil, bytes.Contains(rest, []byte(gzipMagic)), nearlyGzip(rest):
			return gzip.ErrHeader
		default:
			return err
		}
	}
}

// nearlyGzip reports whether a signature is there but for one byte.
func nearlyGzip(data []byte) bool {
	matching := 0
	for i := range min(len(data), len(gzipMagic)) {
		if data[i] == gzipMagic[i] {
			matching++
		}
	}
	return matching == len(gzipMagic)-1
}
