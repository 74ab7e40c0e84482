package blockdev

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// openUnmounted opens for writing. On a block device O_EXCL fails if it or a partition of it is in
// use, and keeps it from being mounted afterwards.
func openUnmounted(path string, info fs.FileInfo) (*os.File, error) {
	flags := os.O_RDWR
	if info != nil && info.Mode()&fs.ModeDevice != 0 {
		flags |= os.O_EXCL
	}
	file, err := os.OpenFile(path, flags, 0)
	switch {
	case errors.Is(err, unix.EBUSY):
		err = &fs.PathError{Op: "open", Path: path, Err: ErrMounted}
	case err == nil && backsLoopDevice(info):
		_ = file.Close()
		return nil, &fs.PathError{Op: "open", Path: path, Err: ErrMounted}
	}
	return file, err
}

func backsLoopDevice(image fs.FileInfo) bool {
	loops, _ := filepath.Glob("/sys/block/loop*/loop/backing_file")
	for _, loop := range loops {
		path, _ := os.ReadFile(loop)
		if backing, err := os.Stat(strings.TrimSuffix(string(path), "\n")); err == nil && os.SameFile(backing, image) {
			return true
		}
	}
	return false
}
