//go:build linux

package twin

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

const exclusive = unix.O_EXCL

// mounted is a folder that the kernel has mounted.
type mounted string

// as runs work on a thread that has a user's ids and a umask, and that ends with it. It starts in the
// folder, since those above are root's alone.
func (m mounted) as(by user, umask uint32, work func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		var groups []int
		for _, gid := range by.groups {
			groups = append(groups, int(gid))
		}
		must := func(err error) {
			if err != nil && err != unix.Errno(0) { //nolint:errorlint // System calls return it bare.
				panic(err)
			}
		}
		must(unix.Unshare(unix.CLONE_FS))
		must(unix.Chdir(string(m)))
		// The thread outlives this function for a moment, and would keep the volume busy.
		defer func() { must(unix.Chdir("/")) }()
		unix.Umask(int(umask))
		must(unix.Setgroups(groups))
		// The wrappers of these two would change every thread.
		_, _, err := unix.RawSyscall(unix.SYS_SETRESGID, uintptr(by.gid), uintptr(by.gid), 0)
		must(err)
		_, _, err = unix.RawSyscall(unix.SYS_SETRESUID, uintptr(by.uid), uintptr(by.uid), 0)
		must(err)
		work()
	}()
	<-done
}

func (m mounted) do(o operation) (result string, err error) {
	m.as(o.by, o.umask, func() { result, err = call(o) })
	return result, err
}

func withFile(o operation, flags int, use func(fd int) error) error {
	fd, err := unix.Open(o.path, flags|unix.O_CLOEXEC, o.mode)
	if err != nil {
		return err
	}
	if err := use(fd); err != nil {
		_ = unix.Close(fd)
		return err
	}
	return unix.Close(fd)
}

const written = "some new text"

func call(o operation) (result string, err error) {
	buffer := make([]byte, 4096)
	switch o.verb {
	case create:
		err = withFile(o, unix.O_CREAT|unix.O_WRONLY|o.flags, func(int) error { return nil })
	case mkdir:
		err = unix.Mkdir(o.path, o.mode)
	case mkfifo:
		err = unix.Mkfifo(o.path, o.mode)
	case symlink:
		err = unix.Symlink("nowhere", o.path)
	case link:
		err = unix.Link(o.path, o.toPath)
	case unlink:
		err = unix.Unlink(o.path)
	case rmdir:
		err = unix.Rmdir(o.path)
	case rename:
		err = unix.Rename(o.path, o.toPath)
	case chmod:
		err = unix.Chmod(o.path, o.mode)
	case chown:
		err = unix.Lchown(o.path, o.uid, o.gid)
	case truncate:
		err = unix.Truncate(o.path, o.size)
	case write:
		err = withFile(o, unix.O_WRONLY, func(fd int) error {
			_, err := unix.Pwrite(fd, []byte(written), o.size)
			return err
		})
	case read:
		err = withFile(o, unix.O_RDONLY, func(fd int) error {
			n, err := unix.Read(fd, buffer)
			result = string(buffer[:max(0, n)])
			return err
		})
	case list:
		var names []string
		names, err = mounted(".").names(o.path)
		result = fmt.Sprint(len(names))
	case touch:
		var times []unix.Timespec
		if o.size != 0 {
			times = slices.Repeat([]unix.Timespec{unix.NsecToTimespec(o.size * 1e9)}, 2)
		}
		err = unix.UtimesNanoAt(unix.AT_FDCWD, o.path, times, unix.AT_SYMLINK_NOFOLLOW)
	case access:
		err = unix.Access(o.path, o.mode)
	case setXattr:
		err = unix.Lsetxattr(o.path, o.name, o.value, o.flags)
	case removeXattr:
		err = unix.Lremovexattr(o.path, o.name)
	case getXattr:
		result, err = valueOf(o.path, o.name)
	case listXattrs:
		var names []string
		names, err = namesOf(o.path)
		result = strings.Join(names, ",")
	}
	return result, err
}

func valueOf(path, name string) (string, error) {
	buffer := make([]byte, 4096)
	n, err := unix.Lgetxattr(path, name, buffer)
	return fmt.Sprintf("%x", buffer[:max(0, n)]), err
}

func namesOf(path string) ([]string, error) {
	buffer := make([]byte, 4096)
	n, err := unix.Llistxattr(path, buffer)
	return slices.Sorted(strings.FieldsFuncSeq(string(buffer[:max(0, n)]), func(r rune) bool { return r == 0 })), err
}

func (m mounted) describe(path string) (facts, error) {
	path = filepath.Join(string(m), path)
	var stat unix.Stat_t
	if err := unix.Lstat(path, &stat); err != nil {
		return facts{}, err
	}
	kinds := map[uint32]kind{unix.S_IFDIR: directory, unix.S_IFREG: regular, unix.S_IFIFO: fifo, unix.S_IFLNK: symbolic}
	f := facts{Kind: kinds[stat.Mode&unix.S_IFMT], Mode: octal(stat.Mode &^ unix.S_IFMT), UID: stat.Uid, GID: stat.Gid}
	f.Links, f.Xattrs = uint32(stat.Nlink), map[string]string{} //nolint:unconvert,nolintlint // Its width depends on the platform.
	if f.Kind == regular {
		f.Size = stat.Size
	}
	names, err := namesOf(path)
	for i := 0; i < len(names) && err == nil; i++ {
		f.Xattrs[names[i]], err = valueOf(path, names[i])
	}
	return f, err
}

func (m mounted) names(dir string) ([]string, error) {
	file, err := os.Open(filepath.Join(string(m), dir))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return file.Readdirnames(0)
}
