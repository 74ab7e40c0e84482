// Package sparse reads and copies data, and leaves out its runs of zeros.
package sparse

import (
	"errors"
	"io"
	"sync"
)

const (
	chunkSize = 1 << 20
	// holeSize is the smallest run that is worth leaving out.
	holeSize = 64 << 10
)

var (
	zeros   [holeSize]byte
	buffers = sync.Pool{New: func() any { return new([chunkSize]byte) }}
)

// Copy writes all that is not zero, and returns the full size, to which the caller extends its file.
func Copy(writeAt func(p []byte, off int64) error, source io.Reader) (size int64, err error) {
	buffer := buffers.Get().(*[chunkSize]byte)
	defer buffers.Put(buffer)
	for {
		// Not io.ReadFull, whose error for a short last chunk is also a cut-off archive's.
		count := 0
		for count < len(buffer) && err == nil {
			var more int
			more, err = source.Read(buffer[count:])
			count += more
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return size, err
		}
		if err := WriteData(writeAt, buffer[:count], size); err != nil {
			return size, err
		}
		if size += int64(count); err != nil {
			return size, nil
		}
	}
}

// WriteData writes the parts of a chunk that are not zero.
func WriteData(writeAt func([]byte, int64) error, chunk []byte, off int64) error {
	isHole := func(at int) bool { return IsZero(chunk[at:min(at+holeSize, len(chunk))]) }
	for start := 0; start < len(chunk); start += holeSize {
		end := start
		for end < len(chunk) && !isHole(end) {
			end = min(end+holeSize, len(chunk))
		}
		if end > start {
			if err := writeAt(chunk[start:end], off+int64(start)); err != nil {
				return err
			}
			start = end
		}
	}
	return nil
}
