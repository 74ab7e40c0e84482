package disk

import (
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// Linux reads block devices through its page cache, which takes any range.
const devicesNeedAlignment = false

func isDevicePath(string) bool { return false }

func deviceGeometry(device *os.File) (size int64, sectorSize int, err error) {
	sector, err := unix.IoctlGetUint32(int(device.Fd()), unix.BLKSSZGET)
	if err != nil {
		return 0, 0, err
	}
	size, err = device.Seek(0, io.SeekEnd)
	return size, int(sector), err
}
