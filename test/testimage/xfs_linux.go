package testimage

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// MountXFS has the host's kernel serve an image while use runs.
func MountXFS(t testing.TB, image, options string, use func(dir string)) {
	t.Helper()
	testenv.NeedRoot(t)
	if _, err := os.Stat("/dev/loop-control"); err != nil {
		testenv.Missing(t, "loop devices")
	}
	dir := t.TempDir()
	if out, err := testenv.Command(t, "mount", "-t", "xfs", "-o", "loop,nouuid,noatime,"+options, image, dir).CombinedOutput(); err != nil {
		if strings.Contains(string(out), "unknown filesystem type") {
			testenv.Missing(t, "a kernel with XFS")
		}
		t.Fatalf("mount: %v: %s", err, out)
	}
	defer func() {
		// A child that another test is starting may hold one of our files for a moment.
		err := unix.Unmount(dir, 0)
		for deadline := time.Now().Add(time.Minute); errors.Is(err, unix.EBUSY) && time.Now().Before(deadline); err = unix.Unmount(dir, 0) {
			time.Sleep(5 * time.Millisecond)
		}
		testenv.Check(t, err)
		// This ends the copies of the mount in any namespace that another test has made meanwhile.
		testenv.Check(t, os.Remove(dir))
	}()
	use(dir)
}

// CrashXFS stops a mounted volume as a power cut would, with or without flushing its log first.
func CrashXFS(t testing.TB, dir string, flushesLog bool) {
	t.Helper()
	args := []string{"-x", "-c", "shutdown", dir}
	if flushesLog {
		args[2] += " -f"
	}
	testenv.Run(t, "xfs_io", args...)
}
