package deflate64

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
)

// bitReader reads a stream from each byte's lowest bit on. Past the stream's end it gives zeros, and err says so.
type bitReader struct {
	source io.Reader
	buffer [driver.ReadAhead]byte
	unread []byte
	// end is why the source gives no more.
	end error

	bits uint64
	// count is how many of the bits are real. It is negative once too many were taken.
	count int
}

// fill makes at least 32 bits ready, if there are as many.
func (r *bitReader) fill() {
	if r.count < 32 {
		r.refill()
	}
}

func (r *bitReader) refill() {
	if len(r.unread) >= 4 {
		r.bits |= uint64(binary.LittleEndian.Uint32(r.unread)) << r.count
		r.unread, r.count = r.unread[4:], r.count+32
		return
	}
	for r.count < 32 && (len(r.unread) > 0 || r.end == nil) {
		if len(r.unread) == 0 {
			var n int
			n, r.end = io.ReadAtLeast(r.source, r.buffer[:], 1)
			r.unread = r.buffer[:n]
			continue
		}
		r.bits |= uint64(r.unread[0]) << r.count
		r.unread, r.count = r.unread[1:], r.count+8
	}
}

// take consumes bits that fill has made ready.
func (r *bitReader) take(n int) int {
	value := int(r.bits & (1<<uint(n) - 1))
	r.bits, r.count = r.bits>>uint(n), r.count-n
	return value
}

func (r *bitReader) read(n int) int {
	r.fill()
	return r.take(n)
}

func (r *bitReader) err() error {
	switch {
	case r.count >= 0:
		return nil
	case errors.Is(r.end, io.EOF):
		return io.ErrUnexpectedEOF
	}
	return r.end
}
