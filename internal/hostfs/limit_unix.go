//go:build unix

package hostfs

import "golang.org/x/sys/unix"

// MayOpen reports whether the process's limit allows that many open files in all.
func MayOpen(files uint16) bool {
	var limit unix.Rlimit
	return unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil || uint64(limit.Cur) >= uint64(files) //nolint:unconvert // It is signed on FreeBSD.
}
