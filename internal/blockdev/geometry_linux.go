package blockdev

import (
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

func meansNoCard(err error) bool {
	return errors.Is(err, unix.ENOMEDIUM) || errors.Is(err, unix.ENXIO)
}

func geometry(device *os.File) (size int64, sectorSize int, err error) {
	sector, err := unix.IoctlGetUint32(int(device.Fd()), unix.BLKSSZGET)
	if err != nil {
		return 0, 0, err
	}
	size, err = device.Seek(0, io.SeekEnd)
	return size, int(sector), err
}
