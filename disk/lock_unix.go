//go:build unix

package disk

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

func tryHostLock(file *os.File, use lockKind) error {
	how := unix.LOCK_SH
	if use == exclusive {
		how = unix.LOCK_EX
	}
	switch err := unix.Flock(int(file.Fd()), how|unix.LOCK_NB); {
	case errors.Is(err, unix.EWOULDBLOCK):
		return ErrBusy
	case use == shared, errors.Is(err, unix.ENOTSUP):
		// Some network file systems and devices have no locks, and a reader can do no harm.
		return nil
	default:
		return err
	}
}

func flushFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	defer folder.Close()
	return folder.Sync()
}
