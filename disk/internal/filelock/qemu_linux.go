package filelock

import (
	"os"
	"slices"

	"golang.org/x/sys/unix"
)

// qemuLock is the offset of a byte that QEMU locks (block/file-posix.c). It ignores flock. Every user
// of an image takes a shared lock at 100+N for each permission N that it uses, and at 200+N for each that
// it denies to others, and then looks for a conflict.
type qemuLock int64

const (
	usesRead   qemuLock = 100
	usesWrite  qemuLock = 101
	usesResize qemuLock = 103

	deniesRead   qemuLock = 200
	deniesWrite  qemuLock = 201
	deniesResize qemuLock = 203
)

// lockAgainstQEMU takes the locks that QEMU would for the same use. A reader may stay beside a QEMU that
// already writes, as with its --force-share.
func lockAgainstQEMU(file *os.File, use Kind) error {
	held := []qemuLock{usesRead, deniesWrite, deniesResize}
	conflicts := []qemuLock{usesWrite, usesResize}
	if use == Exclusive {
		// QEMU's tools do not deny writing to a raw backing file, though that would ruin the image above it.
		held, conflicts = append(held, usesWrite), append(conflicts, usesRead, deniesRead, deniesWrite)
	}
	setQEMULocks(file, held, unix.F_RDLCK)
	if !heldByOther(file, conflicts...) {
		return nil
	}
	// Denying what it already has would fail its next snapshot or resize.
	if setQEMULocks(file, held, unix.F_UNLCK); use == Exclusive {
		return ErrLockedByQEMU
	}
	return nil
}

// setQEMULocks ignores a failure, since QEMU could not lock such a file either.
func setQEMULocks(file *os.File, locks []qemuLock, kind int16) {
	for _, lock := range locks {
		_ = unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: kind, Start: int64(lock), Len: 1})
	}
}

func heldByOther(file *os.File, locks ...qemuLock) bool {
	return slices.ContainsFunc(locks, func(lock qemuLock) bool {
		found := unix.Flock_t{Type: unix.F_WRLCK, Start: int64(lock), Len: 1}
		// Over NFS, another reader's flock shows as a lock from byte 0.
		return unix.FcntlFlock(file.Fd(), unix.F_OFD_GETLK, &found) == nil && found.Type != unix.F_UNLCK && found.Start >= int64(usesRead)
	})
}

// QEMUIsWriting reports whether QEMU has the file open for writing.
func QEMUIsWriting(file *os.File) bool { return heldByOther(file, usesWrite, usesResize) }
