package blockdev

import (
	"os"

	"golang.org/x/sys/unix"
)

// ReadAhead has the host start to fetch a range of a file or a device into its cache. It promises nothing.
func ReadAhead(file *os.File, off, length int64) { advise(file, off, length, unix.FADV_WILLNEED) }

// widenReadAhead doubles how far the host reads ahead of reads that are in order.
func widenReadAhead(file *os.File) { advise(file, 0, 0, unix.FADV_SEQUENTIAL) }

func advise(file *os.File, off, length int64, advice int) {
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.Fadvise(int(fd), off, length, advice) })
	}
}
