package hostfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"
)

const ownDescriptors = "/proc/self/fd/"

var hasProc = sync.OnceValue(func() bool { return unix.Access(ownDescriptors, unix.X_OK) == nil })

func descriptorPath(file *os.File) string { return ownDescriptors + strconv.Itoa(int(file.Fd())) }

// createNameless returns nil if it cannot. Without /proc, such a file could never get a name.
func (f *Folder) createNameless(mode fs.FileMode) *os.File {
	if !hasProc() {
		return nil
	}
	fd, err := unix.Openat(int(f.file.Fd()), ".", unix.O_TMPFILE|unix.O_WRONLY|unix.O_CLOEXEC, uint32(mode.Perm()))
	if err != nil {
		return nil
	}
	return os.NewFile(uintptr(fd), f.root.Name())
}

// linkNameless tries the descriptor first, which is quicker, and before Linux 6.10 only for root.
func (f *Folder) linkNameless(file *os.File, name string) error {
	if err := unix.Linkat(int(file.Fd()), "", int(f.file.Fd()), name, unix.AT_EMPTY_PATH); err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	return unix.Linkat(unix.AT_FDCWD, descriptorPath(file), int(f.file.Fd()), name, unix.AT_SYMLINK_FOLLOW)
}

// setNamelessTimes is futimens(3), which package unix lacks. It spares a walk through /proc.
func setNamelessTimes(file *os.File, times *[2]unix.Timespec) error {
	if _, _, errno := unix.Syscall6(unix.SYS_UTIMENSAT, file.Fd(), 0, uintptr(unsafe.Pointer(times)), 0, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

// path is for the calls that take no directory's descriptor.
func (n Node) path() string {
	switch {
	case n.name == "":
		return descriptorPath(n.file)
	case hasProc():
		return descriptorPath(n.folder.file) + "/" + n.name
	}
	return filepath.Join(n.folder.root.Name(), n.name)
}
