package filelock

import (
	"errors"
	"math"
	"os"

	"golang.org/x/sys/windows"

	"github.com/imgnfs/imgnfs/internal/blockdev"
)

// tryHostLock takes a byte far past the end, because Windows enforces its locks on reads and writes.
func tryHostLock(file *os.File, use Kind) error {
	flags := uint32(windows.LOCKFILE_FAIL_IMMEDIATELY)
	if use == Exclusive {
		flags |= windows.LOCKFILE_EXCLUSIVE_LOCK
	}
	switch err := windows.LockFileEx(windows.Handle(file.Fd()), flags, 0, 1, 0, &windows.Overlapped{OffsetHigh: math.MaxInt32}); {
	case errors.Is(err, windows.ERROR_LOCK_VIOLATION):
		return ErrBusy
	case use == Shared, blockdev.IsWindowsPath(file.Name()):
		return nil
	default:
		return err
	}
}
