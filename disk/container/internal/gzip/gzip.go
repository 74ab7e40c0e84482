// Package gzip unpacks gzip files.
package gzip

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"github.com/klauspost/compress/gzip"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
)

const (
	magic = "\x1f\x8b\x08"
	// maxTrailing is the most that may follow the last member, zeros aside.
	maxTrailing = driver.ReadAhead
)

// Driver unpacks gzip.
var Driver = driver.Driver{Signatures: []driver.Signature{{0: magic}}, Decode: decode}

func decode(packed *bufio.Reader) (io.ReadCloser, error) {
	r, err := gzip.NewReader(packed)
	return &members{Reader: r, packed: packed}, err
}

// members reads members until something else follows, as gzip does: OpenWrt appends its metadata.
type members struct {
	*gzip.Reader
	packed *bufio.Reader
	end    error
}

func (g *members) Read(p []byte) (n int, err error) {
	for n == 0 && g.end == nil && len(p) > 0 {
		g.Multistream(false)
		if n, g.end = g.Reader.Read(p); errors.Is(g.end, io.EOF) {
			g.end = g.nextMember()
		}
	}
	return n, g.end
}

// nextMember is strict about what it passes over, which could be members behind a damaged header.
func (g *members) nextMember() error {
	if next, _ := g.packed.Peek(len(magic)); len(next) > 0 && bytes.HasPrefix([]byte(magic), next) {
		return g.Reset(g.packed)
	}
	for {
		rest, err := g.packed.Peek(maxTrailing)
		switch {
		case err == nil && sparse.IsZero(rest):
			_, _ = g.packed.Discard(len(rest))
		case err == nil, bytes.Contains(rest, []byte(magic)), nearlyGzip(rest):
			return gzip.ErrHeader
		default:
			return err
		}
	}
}

// nearlyGzip reports whether a signature is there but for one byte.
func nearlyGzip(data []byte) bool {
	matching := 0
	for i := range min(len(data), len(magic)) {
		if data[i] == magic[i] {
			matching++
		}
	}
	return matching == len(magic)-1
}
