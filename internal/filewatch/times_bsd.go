//go:build darwin || freebsd

package filewatch

import "golang.org/x/sys/unix"

func hasLateTimes(fd uintptr) bool {
	var host unix.Statfs_t
	return unix.Fstatfs(int(fd), &host) != nil || host.Flags&unix.MNT_LOCAL == 0
}
