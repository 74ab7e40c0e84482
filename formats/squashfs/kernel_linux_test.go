package squashfs_test

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestAttributesAreTheKernels(t *testing.T) {
	t.Parallel()
	reader := testenv.NewReader(t)
	folder := testimage.WriteTree(t, append(testimage.UnixTree(), text("text", 300_000), testimage.Node("socket", volume.Socket, 0o600)))
	// An attribute gives a node the extended form of its inode.
	for _, name := range []string{"boot", "text", "vmlinuz", "tty", "nvme", "pipe", "socket"} {
		testenv.Check(t, unix.Lsetxattr(filepath.Join(folder, name), "trusted.name", []byte(name), 0))
	}
	image, mounted := testimage.SquashFS(t, folder), t.TempDir()
	reader.Insert(image, "--read-only")
	if err := unix.Mount(reader.Path, mounted, "squashfs", unix.MS_RDONLY, ""); err != nil {
		t.Skipf("the host cannot mount SquashFS, and the guest of test/e2e does: %v", err)
	}
	defer func() { testenv.Check(t, unix.Unmount(mounted, 0)) }()
	v := open(t, read(t, image))
	testenv.Check(t, fs.WalkDir(os.DirFS(mounted), ".", func(path string, _ fs.DirEntry, err error) error {
		var s unix.Stat_t
		testenv.Check(t, unix.Lstat(filepath.Join(mounted, path), &s))
		a := volumetest.Find(t, v, path)
		if a.Xattrs != 0 {
			s.Blocks-- // Linux counts the attributes too, which would cost every GETATTR another table.
		}
		got := fmt.Sprint(a.FileID, a.Mode, a.Links, a.UID, a.GID, a.Size, a.Used/512, a.Modified.Unix(), unix.Mkdev(a.Device.Major, a.Device.Minor))
		if want := fmt.Sprint(s.Ino, s.Mode&0o7777, s.Nlink, s.Uid, s.Gid, s.Size, s.Blocks, s.Mtim.Sec, s.Rdev); got != want {
			t.Errorf("%s: got %s, want %s", path, got, want)
		}
		want := make([]byte, 100)
		n, _ := unix.Lgetxattr(filepath.Join(mounted, path), "trusted.name", want)
		if got, _ := v.(volume.XattrReader).Xattr(a.Ref, "trusted.name"); !bytes.Equal(got, want[:max(n, 0)]) {
			t.Errorf("%s: its attribute is %q, want %q", path, got, strings.TrimRight(string(want), "\x00"))
		}
		return err
	}))
}
