package sparse

import (
	"bytes"
	"cmp"
	"context"
	"io"
)

// Source is data of a fixed size.
type Source interface {
	io.ReaderAt
	Size() int64
}

// Mapped is a source that knows some of its holes.
type Mapped interface {
	// NextData returns an offset from off on, such that all between the two is zero.
	NextData(off int64) int64
}

// NextData is [Mapped.NextData] for any source, and at most its size.
func NextData(source Source, off int64) int64 {
	if mapped, ok := source.(Mapped); ok {
		off = mapped.NextData(off)
	}
	return min(off, source.Size())
}

// nextChunk returns the first chunk from off on that may hold data, or the size.
func nextChunk(source Source, off int64) int64 {
	if off = NextData(source, off); off == source.Size() {
		return off
	}
	return off &^ (chunkSize - 1)
}

// Exceeds reports whether [Walk] would read more than limit bytes.
func Exceeds(source Source, limit int64) bool {
	for off := nextChunk(source, 0); off < source.Size(); off = nextChunk(source, off+chunkSize) {
		if limit -= chunkSize; limit < 0 {
			return true
		}
	}
	return false
}

// Walk visits each aligned MiB of a source that is not all zero, in order. Progress may be nil.
func Walk(ctx context.Context, source Source, progress func(done, total int64), visit func(chunk []byte, off int64) error) error {
	buffer := buffers.Get().(*[chunkSize]byte)
	defer buffers.Put(buffer)
	size := source.Size()
	for off := nextChunk(source, 0); off < size; off = nextChunk(source, off+chunkSize) {
		if progress != nil {
			progress(off, size)
		}
		chunk := buffer[:min(size-off, chunkSize)]
		if err := cmp.Or(ctx.Err(), ReadFull(source, chunk, off)); err != nil {
			return err
		}
		if !IsZero(chunk) {
			if err := visit(chunk, off); err != nil {
				return err
			}
		}
	}
	return nil
}

// ReadFull fills p or fails. A source that ends first gives [io.ErrUnexpectedEOF].
func ReadFull(source io.ReaderAt, p []byte, off int64) error {
	n, err := source.ReadAt(p, off)
	switch {
	case n == len(p):
		return nil
	case err == nil, err == io.EOF:
		return io.ErrUnexpectedEOF
	}
	return err
}

// Clip cuts a read to a source's size, and returns the error that the read owes if it succeeds.
func Clip(p []byte, off, size int64) ([]byte, error) {
	if off < 0 || off > size-int64(len(p)) {
		if off < 0 || off > size {
			return nil, io.EOF
		}
		return p[:size-off], io.EOF
	}
	return p, nil
}

// IsZero reports whether every byte is.
func IsZero(data []byte) bool {
	for len(data) > holeSize && bytes.Equal(data[:holeSize], zeros[:]) {
		data = data[holeSize:]
	}
	return len(data) <= holeSize && bytes.Equal(data, zeros[:len(data)])
}
