package sparse

import "io"

// Layer is a source that keeps some of its bytes in others, as they are.
type Layer interface {
	// Underlying says where the first of length bytes from off are stored: count of them, in source from at on.
	// The range lies within the layer. The count is zero if they are a hole, or packed, or cannot be found.
	Underlying(off, length int64) (source io.ReaderAt, at, count int64)
}

// Within is the answer of a [Layer] whose bytes are at an offset in a source. What is cut off is left out.
func Within(source Source, at, length int64) (io.ReaderAt, int64, int64) {
	if at < 0 || at >= source.Size() {
		return nil, 0, 0
	}
	return source, at, min(length, source.Size()-at)
}
