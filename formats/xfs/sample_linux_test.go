package xfs_test

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/formats/xfs/internal/xlog"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

var update = flag.Bool("update", false, "make the sample of version 5 again, or with -guest that of version 4")

// TestMakeSample has Linux write a volume, crash it, and say what it recovers.
func TestMakeSample(t *testing.T) {
	if !*update {
		t.Skip("needs -update")
	}
	name, options := "v5", "-b size=1024 -L sample"
	if *older {
		name, options = "v4", options+" -m crc=0 -n ftype=0"
	}
	image := testimage.XFS(t, 20*testimage.MiB, nil, strings.Fields(options)...)
	testimage.MountXFS(t, image, "", func(dir string) {
		makeEveryForm(t, dir, 600)
		shell(t, dir, `mkdir gone; touch gone/{1..130}`)
	})
	testimage.MountXFS(t, image, "", func(dir string) {
		shell(t, dir, `rm -r gone; sync -f .; mkdir recent; touch recent/{1..70}; mknod recent/tty c 4 64; mv plain leaf/moved
			echo more >>scattered; setfattr -n user.recent -v 1 attributes; sync -f .
			for n in {1..10}; do echo $n >recent/$n; sync -f .; done`)
		if !*older {
			cloneWhileFlushing(t, dir)
		}
		testimage.CrashXFS(t, dir, true)
	})
	if !*older {
		cutAtRemap(t, image)
	}
	for path, data := range map[string]string{
		"testdata/" + name + ".img.gz":  testenv.Run(t, "gzip", "-9nc", image),
		"testdata/" + name + ".view.gz": testenv.RunWithInput(t, strings.Join(linuxView(t, image), ""), "gzip", "-9nc"),
	} {
		testenv.Check(t, os.WriteFile(path, []byte(data), 0o644))
	}
}

// cloneWhileFlushing makes the log's transactions end in the middle of operations.
func cloneWhileFlushing(t *testing.T, dir string) {
	other, err := os.Open(dir + "/hello.txt")
	testenv.Check(t, err)
	defer other.Close()
	var isDone atomic.Bool
	var flusher sync.WaitGroup
	flusher.Go(func() {
		for mode := os.FileMode(0o600); !isDone.Load(); mode ^= 0o40 {
			_, _ = other.Chmod(mode), other.Sync()
		}
	})
	source, err := os.Open(dir + "/scattered")
	testenv.Check(t, err)
	defer source.Close()
	for i := range 100 {
		clone, err := os.Create(fmt.Sprint(dir, "/recent/clone", i%2))
		testenv.Check(t, err)
		testenv.Check(t, unix.IoctlFileClone(int(clone.Fd()), int(source.Fd())))
		testenv.Check(t, clone.Close())
	}
	isDone.Store(true)
	flusher.Wait()
}

// cutAtRemap ends the log at the first record that leaves a file's new extent only promised.
func cutAtRemap(t *testing.T, image string) {
	start, size := logOf(t, image)
	super, trial := layout.DecodeSuperblock(bytesAt(t, image, 0, 512)), copyOf(t, image)
	var cut int64
	for _, at := range slices.Backward(recordsOf(t, image)) {
		testimage.Patch(t, trial, at, make([]byte, start+int64(size)-at))
		if recovery, _ := xlog.Replay(testimage.Region(t, trial, nil), super); recovery != nil && len(recovery.Remaps) > 0 {
			cut = at
		}
	}
	if cut == 0 {
		t.Fatal("no flush fell within a clone; try again")
	}
	testimage.Patch(t, image, cut, make([]byte, start+int64(size)-cut))
}
