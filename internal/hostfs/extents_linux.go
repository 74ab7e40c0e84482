package hostfs

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// fsIocFiemap is _IOWR('f', 11, struct fiemap), which is the same on every architecture.
const fsIocFiemap = 0xC020660B

// fiemap is struct fiemap with room for one extent (Documentation/filesystems/fiemap.rst).
type fiemap struct {
	start, length                        uint64
	flags, mappedExtents, extentCount, _ uint32
	extent                               struct {
		logical, physical, length uint64
		_                         [4]uint64
	}
}

// firstExtent returns the first part of a range that has space on the disk, which may be none.
func firstExtent(file *os.File, from, to int64) (start, end int64, known bool) {
	m := fiemap{start: uint64(from), length: uint64(to - from), extentCount: 1}
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, file.Fd(), fsIocFiemap, uintptr(unsafe.Pointer(&m)))
	if errno != 0 || m.mappedExtents == 0 {
		return 0, 0, errno == 0
	}
	return max(from, int64(m.extent.logical)), min(to, int64(m.extent.logical+m.extent.length)), true
}
