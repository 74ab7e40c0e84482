package hostfs

import (
	"errors"
	"syscall"
)

// IsFull reports whether an error means that a host's file system, or the user's quota on it, has no room left.
func IsFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}
