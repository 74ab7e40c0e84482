// Package probe recognises formats that have no engine, so that a message can name them.
//
// It goes by magic numbers alone and validates nothing. Ask the engines first: a signature can
// outlive a reformat. Bytes that cannot be read match nothing.
package probe

import "io"

// Name names the file system or volume format that r holds, or returns "".
func Name(r io.ReaderAt) string {
	for _, format := range volumeFormats {
		if format.matches(r) {
			return format.name
		}
	}
	return ""
}

// A matcher reports whether r bears a format's signature.
type matcher func(r io.ReaderAt) bool

// at matches a magic string at any one of the offsets.
func at(magic string, offsets ...int64) matcher {
	return func(r io.ReaderAt) bool {
		found := make([]byte, len(magic))
		for _, offset := range offsets {
			if n, _ := r.ReadAt(found, offset); n == len(found) && string(found) == magic {
				return true
			}
		}
		return false
	}
}

func anyOf(matchers ...matcher) matcher {
	return func(r io.ReaderAt) bool {
		for _, matches := range matchers {
			if matches(r) {
				return true
			}
		}
		return false
	}
}

func both(first, second matcher) matcher {
	return func(r io.ReaderAt) bool { return first(r) && second(r) }
}
