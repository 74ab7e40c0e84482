package localmount

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestADetachedMountIsReachedThroughItsHolder(t *testing.T) {
	folder := t.TempDir()
	if unix.Mount("tmpfs", folder, "tmpfs", 0, "size=64k") != nil {
		testenv.Missing(t, "the right to mount")
	}
	var info unix.Statx_t
	statErr := unix.Statx(unix.AT_FDCWD, folder, 0, 0, &info)
	file, err := os.Create(filepath.Join(folder, "held"))
	testenv.Check(t, unix.Unmount(folder, unix.MNT_DETACH))
	testenv.Check(t, statErr)
	testenv.Check(t, err)
	defer file.Close()
	held := deviceOf(info.Dev_major, info.Dev_minor)
	if !syncThroughHolders([]device{held}) {
		t.Error("the open file did not lead to its file system")
	}
	if syncThroughHolders([]device{held, "0:0"}) || syncThroughHolders(nil) {
		t.Error("a device that nothing holds counts as flushed")
	}
}

func TestDevicesOfAServer(t *testing.T) {
	const volumes = "NV SERVER   PORT DEV          FSID  FSC\n" +
		"v3 7f000001 a001 0:52         1:0   no\nv3 7f000001  801 0:53         2:0   no\nv3 7f000001 a001 0:54         3:0   no\n"
	if got := devicesAtPort(volumes, 0xa001); !slices.Equal(got, []device{"0:52", "0:54"}) {
		t.Errorf("got %v", got)
	}
}
