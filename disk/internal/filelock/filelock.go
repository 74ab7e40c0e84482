// Package filelock keeps other processes out of a host file, with the system's advisory locks and with QEMU's.
package filelock

import (
	"errors"
	"fmt"
	"os"
	"time"
)

// Reasons why a file cannot be locked.
var (
	ErrBusy         = errors.New("another program is using it")
	ErrLockedByQEMU = fmt.Errorf("%w (QEMU, or one of its tools)", ErrBusy)
)

// Kind is how a file is locked against other processes.
type Kind bool

// Readers share a file, and a writer has it alone.
const (
	Shared    Kind = false
	Exclusive Kind = true
)

// Lock is [Try] within [Retry].
func Lock(file *os.File, use Kind) error { return Retry(func() error { return Try(file, use) }) }

// Retry repeats what fails with [ErrBusy] for half a second, since udev locks a device while it probes
// it, and a server that was just killed may not have let go yet.
func Retry(try func() error) (err error) {
	const attempts, pause = 20, 25 * time.Millisecond
	for range attempts {
		if err = try(); !errors.Is(err, ErrBusy) {
			break
		}
		time.Sleep(pause)
	}
	return err
}

// Try fails with [ErrBusy]. The locks end when the file is closed.
func Try(file *os.File, use Kind) error {
	if err := tryHostLock(file, use); err != nil {
		return err
	}
	return lockAgainstQEMU(file, use)
}
