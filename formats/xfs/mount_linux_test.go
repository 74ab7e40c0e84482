package xfs_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

// linuxView is what the kernel shows of a copy of an image, once it has recovered that.
func linuxView(t *testing.T, image string) (lines []string) {
	t.Helper()
	testimage.MountXFS(t, copyOf(t, image), "", func(dir string) { lines = folderView(t, dir) })
	return lines
}

func folderView(t *testing.T, dir string) (lines []string) {
	testenv.Check(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, err error) error {
		if err == nil {
			lines = append(lines, linuxNode(t, path).line("."+path[len(dir):]))
		}
		return err
	}))
	slices.Sort(lines)
	return lines
}

var linuxTypes = map[uint32]volume.Type{
	unix.S_IFREG: volume.Regular, unix.S_IFDIR: volume.Directory, unix.S_IFLNK: volume.Symlink, unix.S_IFIFO: volume.FIFO,
	unix.S_IFBLK: volume.BlockDevice, unix.S_IFCHR: volume.CharDevice, unix.S_IFSOCK: volume.Socket,
}

func linuxNode(t *testing.T, path string) node {
	var s unix.Statx_t
	testenv.Check(t, unix.Statx(unix.AT_FDCWD, path, unix.AT_SYMLINK_NOFOLLOW, unix.STATX_BASIC_STATS, &s))
	stamp := func(s unix.StatxTimestamp) time.Time { return time.Unix(s.Sec, int64(s.Nsec)) }
	n := node{xattrs: map[string][]byte{}, Attr: volume.Attr{
		FileID: volume.FileID(s.Ino), Type: linuxTypes[uint32(s.Mode)&unix.S_IFMT], Mode: volume.Mode(s.Mode) & volume.ModeMask,
		Links: s.Nlink, UID: volume.UID(s.Uid), GID: volume.GID(s.Gid), Size: int64(s.Size),
		Device:   volume.Device{Major: s.Rdev_major, Minor: s.Rdev_minor},
		Accessed: stamp(s.Atime), Modified: stamp(s.Mtime), Changed: stamp(s.Ctime),
	}}
	switch n.Type {
	case volume.Regular:
		file, err := os.Open(path)
		testenv.Check(t, err)
		defer file.Close()
		for _, off := range comparedOffsets(n.Size) {
			part := make([]byte, min(n.Size, maxCompared))
			_, err := file.ReadAt(part, off)
			testenv.Check(t, err)
			n.contents = append(n.contents, part...)
		}
	case volume.Symlink:
		target, err := os.Readlink(path)
		testenv.Check(t, err)
		n.contents = []byte(target)
	}
	fetch := func(get func([]byte) (int, error)) []byte {
		size, err := get(nil)
		testenv.Check(t, err)
		data := make([]byte, size)
		size, err = get(data)
		testenv.Check(t, err)
		return data[:size]
	}
	for name := range strings.SplitSeq(string(fetch(func(p []byte) (int, error) { return unix.Llistxattr(path, p) })), "\x00") {
		// Linux shows root each ACL a second time, as it is stored.
		if name != "" && !strings.HasPrefix(name, "trusted.SGI_ACL_") {
			n.xattrs[name] = fetch(func(p []byte) (int, error) { return unix.Lgetxattr(path, name, p) })
		}
	}
	return n
}

// syncFolder flushes the log, and leaves the metadata's own blocks as they are.
func syncFolder(dir string) error {
	root, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	return unix.Syncfs(int(root.Fd()))
}
