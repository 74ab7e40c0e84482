package testimage

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// NTFS makes an image with mkntfs, which gets the options, and has ntfs-3g copy the tree into it.
func NTFS(t testing.TB, size int64, tree volumetest.Tree, options ...string) string {
	t.Helper()
	path := Blank(t, size)
	testenv.Run(t, "mkntfs", append(options, "-q", "-F", "-Q", path)...)
	if tree != nil {
		MountNTFS(t, path, "rw", func(dir string) { CopyTree(t, tree, dir) })
	}
	return path
}

// CopyTree makes the tree in a folder that exists, with holes wherever it has zeros.
func CopyTree(t testing.TB, tree volumetest.Tree, dir string) {
	t.Helper()
	testenv.Run(t, "cp", "-dR", "--preserve=timestamps", "--sparse=always", WriteTree(t, tree)+"/.", dir)
}

// MountNTFS has ntfs-3g serve an image over FUSE while use runs. It returns once the image is complete.
func MountNTFS(t testing.TB, path, options string, use func(dir string)) {
	t.Helper()
	testenv.NeedRoot(t)
	fuse, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil {
		testenv.Missing(t, "/dev/fuse")
	}
	testenv.Check(t, fuse.Close())
	dir, err := filepath.EvalSymlinks(t.TempDir())
	testenv.Check(t, err)
	driver, log := testenv.Command(t, "ntfs-3g", "-o", "no_detach,big_writes,noatime,"+options, path, dir), new(testenv.Log)
	driver.Stdout, driver.Stderr = log, log
	testenv.Check(t, driver.Start())
	ended := make(chan error, 1)
	go func() { ended <- driver.Wait() }()
	// It reports its options once it has mounted.
	for !strings.Contains(log.String(), "Mount options") {
		select {
		case err := <-ended:
			t.Fatalf("ntfs-3g ended with %v: %s", err, log)
		case <-time.After(2 * time.Millisecond):
		}
	}
	defer func() {
		testenv.Run(t, "umount", "--lazy", dir)
		if !t.Failed() {
			testenv.Check(t, <-ended)
		}
	}()
	use(dir)
}
