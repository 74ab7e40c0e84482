//go:build unix

package hostfs

import (
	"errors"
	"io/fs"
	"math"
	"os"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// DetailsOf takes what package os found out about a file.
//
//nolint:unconvert // The types differ between systems.
func DetailsOf(info fs.FileInfo) Details {
	stat := info.Sys().(*syscall.Stat_t)
	return Details{
		ID: FileID{uint64(stat.Dev), uint64(stat.Ino)}, Links: uint64(stat.Nlink), UID: stat.Uid, GID: stat.Gid,
		Major: unix.Major(uint64(stat.Rdev)), Minor: unix.Minor(uint64(stat.Rdev)),
		Accessed: accessTime(stat), Modified: info.ModTime(),
	}
}

// SetTimes is for any date, whereas [os.Chtimes] counts nanoseconds, which last from 1678 to 2262.
func (n Node) SetTimes(accessed, modified time.Time) error {
	times := [2]unix.Timespec{timespec(accessed), timespec(modified)}
	if n.name == "" {
		return setNamelessTimes(n.file, &times)
	}
	return unix.UtimesNanoAt(int(n.folder.file.Fd()), n.name, times[:], unix.AT_SYMLINK_NOFOLLOW)
}

// timespec is the nearest time, where seconds have 32 bits.
func timespec(t time.Time) unix.Timespec {
	spec, err := unix.TimeToTimespec(t)
	if err != nil {
		spec, _ = unix.TimeToTimespec(time.Unix(max(math.MinInt32, min(t.Unix(), math.MaxInt32)), 0))
	}
	return spec
}

// MakeSpecial makes a device, FIFO or socket that only its owner may use.
func (f *Folder) MakeSpecial(name string, kind fs.FileMode, major, minor uint32) error {
	const private = 0o600
	path, format := f.Node(name).path(), uint32(unix.S_IFBLK)
	switch {
	case kind&fs.ModeNamedPipe != 0:
		return unix.Mkfifo(path, private)
	case kind&fs.ModeSocket != 0:
		format = unix.S_IFSOCK
	case kind&fs.ModeCharDevice != 0:
		format = unix.S_IFCHR
	}
	return mknod(unix.Mknod, path, format|private, unix.Mkdev(major, minor))
}

// mknod passes a device's number in the type that this system has for it.
func mknod[Number int | uint64](call func(string, uint32, Number) error, path string, mode uint32, device uint64) error {
	return call(path, mode, Number(device))
}

// tryLock reports whether no other process has the file locked.
func tryLock(file *os.File) bool {
	return !errors.Is(unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK)
}
