package blockdev

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

func meansNoCard(error) bool { return false }

func geometry(device *os.File) (size int64, sectorSize int, err error) {
	sectorSize, err = unix.IoctlGetInt(int(device.Fd()), unix.DIOCGSECTORSIZE)
	if err != nil {
		return 0, 0, err
	}
	// The result is an off_t, which IoctlGetInt cannot hold on a 32-bit system.
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, device.Fd(), unix.DIOCGMEDIASIZE, uintptr(unsafe.Pointer(&size)))
	if errno != 0 {
		return 0, 0, errno
	}
	return size, sectorSize, nil
}
