//go:build unix

package testimage

import (
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// WriteTree makes the tree in a new folder on the host, and returns the folder.
func WriteTree(t testing.TB, tree volumetest.Tree) string {
	t.Helper()
	root := t.TempDir()
	for _, f := range tree {
		testenv.Check(t, create(t, root, f))
	}
	// Backwards, so that a directory loses its write permission last.
	for _, f := range slices.Backward(tree) {
		if f.LinkOf == "" {
			testenv.Check(t, setAttributes(filepath.Join(root, f.Path), f))
		}
	}
	return root
}

func create(t testing.TB, root string, f volumetest.File) error {
	path := filepath.Join(root, f.Path)
	if f.LinkOf != "" {
		return os.Link(filepath.Join(root, f.LinkOf), path)
	}
	switch f.Type {
	case volume.Directory:
		return os.Mkdir(path, 0o700)
	case volume.Symlink:
		return os.Symlink(f.Target, path)
	case volume.FIFO:
		return unix.Mkfifo(path, 0o600)
	case volume.Socket:
		return unix.Mknod(path, unix.S_IFSOCK, 0)
	case volume.BlockDevice, volume.CharDevice:
		letter := map[volume.Type]string{volume.BlockDevice: "b", volume.CharDevice: "c"}[f.Type]
		testenv.Run(t, "mknod", path, letter, strconv.Itoa(int(f.Device.Major)), strconv.Itoa(int(f.Device.Minor)))
		return nil
	default:
		return writeChunks(path, f)
	}
}

func writeChunks(path string, f volumetest.File) error {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer file.Close()
	for _, chunk := range f.Chunks {
		if _, err := file.WriteAt(chunk.Data, chunk.Offset); err != nil {
			return err
		}
	}
	return file.Truncate(f.Size)
}

func setAttributes(path string, f volumetest.File) error {
	if err := os.Lchown(path, int(f.UID), int(f.GID)); err != nil {
		return err
	}
	if f.Type != volume.Symlink {
		if err := unix.Chmod(path, uint32(f.Mode)); err != nil {
			return err
		}
	}
	if f.Modified.IsZero() {
		return nil
	}
	stamp, err := unix.TimeToTimespec(f.Modified)
	if err != nil {
		return err
	}
	return unix.UtimesNanoAt(unix.AT_FDCWD, path, []unix.Timespec{stamp, stamp}, unix.AT_SYMLINK_NOFOLLOW)
}
