package localmount

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestAnUnfitFolderIsRefusedWithItsRemedy(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.Check(t, os.WriteFile("file", nil, 0o644))
	testenv.Check(t, os.Symlink("loop", "loop"))
	for name, want := range map[string]string{
		"no such": "make it with mkdir -p 'no such'", "a/b": "mkdir -p a/b", "": "does not exist",
		"file": "is not a folder", ".": "is not empty", "loop": "too many levels", "/proc/": "already mounted",
	} {
		if _, err := Reserve(name, FUSE); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", name, err, want)
		}
	}
}

func TestAMountsTopIsFoundWithoutLookingAtIt(t *testing.T) {
	dir, err := filepath.EvalSymlinks(t.TempDir())
	testenv.Check(t, err)
	t.Chdir(dir)
	testenv.Check(t, os.Symlink("a b", "link"))
	mounts := parseMountInfo("61 25 0:52 / " + dir + `/a\040b rw shared:1 - nfs 127.0.0.1:/imgnfs-mount/p2 rw,vers=3,port=40001,mountport=1` + "\n")
	for _, name := range []string{"a b", "./a b//", "link", "../" + filepath.Base(dir) + "/link/"} {
		folder, err := resolve(name, mounts)
		if e, _ := mounts.at(folder); err != nil || !e.isOurs() || e.port != 40001 || e.device != "0:52" {
			t.Errorf("%q leads to %q (%v), which shows %+v", name, folder, err, e)
		}
	}
}
