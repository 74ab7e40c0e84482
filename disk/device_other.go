//go:build !linux && !darwin && !freebsd && !windows

package disk

import (
	"errors"
	"os"
)

const devicesNeedAlignment = true

func isDevicePath(string) bool { return false }

func deviceGeometry(*os.File) (size int64, sectorSize int, err error) {
	return 0, 0, errors.ErrUnsupported
}
