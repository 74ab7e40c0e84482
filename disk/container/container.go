// Package container tells the formats that wrap a disk image in a file.
package container

import (
	"cmp"
	"io"
)

func readFull(r io.ReaderAt, p []byte, off int64) error {
	if n, err := r.ReadAt(p, off); n < len(p) {
		return cmp.Or(err, io.ErrUnexpectedEOF)
	}
	return nil
}
