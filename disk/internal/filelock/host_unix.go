//go:build unix

package filelock

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

func tryHostLock(file *os.File, use Kind) error {
	how := unix.LOCK_SH
	if use == Exclusive {
		how = unix.LOCK_EX
	}
	switch err := unix.Flock(int(file.Fd()), how|unix.LOCK_NB); {
	case errors.Is(err, unix.EWOULDBLOCK):
		return ErrBusy
	case use == Shared, errors.Is(err, unix.ENOTSUP):
		// Some network file systems and devices have no locks, and a reader can do no harm.
		return nil
	default:
		return err
	}
}
