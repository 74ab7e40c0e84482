package disk

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestOpenRefusesSpecialFiles(t *testing.T) {
	fifo := filepath.Join(t.TempDir(), "fifo")
	testenv.Check(t, unix.Mkfifo(fifo, 0o600))
	expectRefusal(t, fifo, ErrNotDisk)
	expectRefusal(t, os.DevNull, ErrNotDisk)
}

func attachLoop(t *testing.T, image string, sector int) string {
	t.Helper()
	testenv.NeedRoot(t)
	if _, err := os.Stat("/dev/loop-control"); err != nil {
		testenv.Missing(t, "loop devices")
	}
	losetup := testenv.Tool(t, "losetup")
	device := strings.TrimSpace(testenv.Run(t, losetup, "--find", "--show", "--read-only", "--sector-size", strconv.Itoa(sector), image))
	t.Cleanup(func() {
		// The test's context has ended by now, and would stop a testenv.Command.
		if out, err := exec.Command(losetup, "--detach", device).CombinedOutput(); err != nil {
			t.Errorf("detaching %s: %v: %s", device, err, out)
		}
	})
	return device
}

func TestOpenBlockDevice(t *testing.T) {
	for _, sector := range []int{512, 4096} {
		t.Run(strconv.Itoa(sector), func(t *testing.T) {
			image := noise(64 << 10)
			f, err := Open(attachLoop(t, writeImage(t, image), sector))
			testenv.Check(t, err)
			defer f.Close()
			if f.Size() != int64(len(image)) || !f.IsDevice() || f.SectorSize() != sector || !f.ModTime().IsZero() {
				t.Errorf("got %+v", f)
			}
			expectReads(t, f.ReadAt, image, sector)
		})
	}
}
