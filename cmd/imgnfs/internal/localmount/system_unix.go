//go:build linux || darwin || freebsd

package localmount

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

func isLockedByAnother(file *os.File) bool {
	return errors.Is(unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK)
}

// isPrivateFolder keeps others from answering in a mount's place, since anyone can make a folder in /tmp.
func isPrivateFolder(path string, owner int) bool {
	var info unix.Stat_t
	return unix.Lstat(path, &info) == nil && info.Mode&unix.S_IFMT == unix.S_IFDIR && int(info.Uid) == owner && info.Mode&0o077 == 0
}
