package blockdev

import (
	"encoding/binary"
	"os"

	"golang.org/x/sys/windows"
)

// From <winioctl.h>.
const (
	ioctlDiskGetDriveGeometry = 0x00070000
	ioctlDiskGetLengthInfo    = 0x0007405C
	diskGeometrySize          = 24
	bytesPerSectorOffset      = 20
)

func meansNoCard(error) bool { return false }

func geometry(device *os.File) (size int64, sectorSize int, err error) {
	query := func(code uint32, out []byte) error {
		var returned uint32
		return windows.DeviceIoControl(windows.Handle(device.Fd()), code, nil, 0, &out[0], uint32(len(out)), &returned, nil)
	}
	var layout [diskGeometrySize]byte
	if err := query(ioctlDiskGetDriveGeometry, layout[:]); err != nil {
		return 0, 0, err
	}
	var length [8]byte
	if err := query(ioctlDiskGetLengthInfo, length[:]); err != nil {
		return 0, 0, err
	}
	return int64(binary.LittleEndian.Uint64(length[:])), int(binary.LittleEndian.Uint32(layout[bytesPerSectorOffset:])), nil
}
