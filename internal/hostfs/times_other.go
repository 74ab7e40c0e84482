//go:build unix && !linux

package hostfs

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

func setNamelessTimes(*os.File, *[2]unix.Timespec) error { return errors.ErrUnsupported }
