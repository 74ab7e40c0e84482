//go:build !linux && !darwin && !freebsd && !windows

package blockdev

import (
	"errors"
	"os"
)

func meansNoCard(error) bool { return false }

func geometry(*os.File) (size int64, sectorSize int, err error) {
	return 0, 0, errors.ErrUnsupported
}
