package disk

import "os"

// lockKind is how a file is locked against other processes.
type lockKind bool

const (
	shared    lockKind = false
	exclusive lockKind = true
)

// tryLock fails with [ErrBusy]. The locks end when the file is closed.
func tryLock(file *os.File, use lockKind) error {
	if err := tryHostLock(file, use); err != nil {
		return err
	}
	return lockAgainstQEMU(file, use)
}
