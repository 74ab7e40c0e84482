package blockdev

import (
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestADeviceIsKnownBeforeItIsPluggedIn(t *testing.T) {
	link := t.TempDir() + "/reader"
	testenv.Check(t, os.Symlink("/dev/disk/by-id/not-plugged-in", link))
	for path, want := range map[string]bool{
		link: true, "/dev/disk/by-id/not-plugged-in": true, "/dev/shm/missing.img": false, "missing.img": false, "blockdev.go": false,
	} {
		if IsAt(path) != want {
			t.Errorf("%s: want %v", path, want)
		}
	}
}
