//go:build !linux

package blockdev

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// openUnmounted opens for writing. These systems themselves refuse to write under a mounted volume.
func openUnmounted(path string, _ fs.FileInfo) (*os.File, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if errors.Is(err, syscall.EBUSY) {
		err = &fs.PathError{Op: "open", Path: path, Err: ErrMounted}
	}
	return file, err
}
