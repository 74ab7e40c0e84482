package blockdev

import (
	"os"

	"golang.org/x/sys/unix"
)

// From <sys/disk.h>.
const (
	dkiocGetBlockSize  = 0x40046418
	dkiocGetBlockCount = 0x40086419
)

func meansNoCard(error) bool { return false }

func geometry(device *os.File) (size int64, sectorSize int, err error) {
	sectorSize, err = unix.IoctlGetInt(int(device.Fd()), dkiocGetBlockSize)
	if err != nil {
		return 0, 0, err
	}
	sectors, err := unix.IoctlGetInt(int(device.Fd()), dkiocGetBlockCount)
	return int64(sectors) * int64(sectorSize), sectorSize, err
}
