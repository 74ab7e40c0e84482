package xfs_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/lab"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

var (
	crashes   = flag.Int("crashes", len(crashLayouts), "how many volumes to crash, each after its own random workload")
	older     = flag.Bool("older", false, "crash volumes that only a kernel with version 4, version=ci and quotas can mount")
	withGuest = flag.Bool("guest", false, "boot a guest, and run there with -older")
)

type crashLayout struct {
	mkfs, mount string
	// features are turned on by hand, since mkfs.xfs may be too old to know them.
	features uint32
}

var olderLayouts = [...]crashLayout{
	{mkfs: "-m crc=0", mount: "uquota,gquota"},
	{mkfs: "-m crc=0 -b size=512 -n ftype=0 -l version=1"},
	{mkfs: "-m crc=0 -n version=ci,size=16384 -i attr=1", mount: "logbsize=256k"},
	{mkfs: "-n version=ci", mount: "uquota,pquota"},
}

var crashLayouts = [...]crashLayout{
	{},
	{mkfs: "-b size=1024 -n size=8192 -m bigtime=0 -i sparse=0", mount: "logbsize=256k"},
	{mkfs: "-s size=4096 -m rmapbt=1 -i nrext64=1,size=1024 -l su=64k", mount: "logbsize=64k"},
	{mkfs: "-l size=10m", features: exchangeRange | parentPointers},
}

func TestReplayAgreesWithLinux(t *testing.T) {
	t.Parallel()
	for seed := range uint64(*crashes) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			layout := crashLayouts[seed%uint64(len(crashLayouts))]
			if *older {
				layout = olderLayouts[seed%uint64(len(olderLayouts))]
			}
			image := testimage.XFS(t, 2*imageSize, nil, strings.Fields(layout.mkfs)...)
			if layout.features != 0 {
				turnOn(t, image, layout.features)
			}
			// Later rounds start with the kernel's own recovery, and wrap the log.
			for round := range 1 + seed/4%4 {
				testimage.MountXFS(t, image, layout.mount, func(dir string) {
					w := newWorkload(dir, seed<<8|round)
					w.run(150 + int(seed/4%5)*300)
					testenv.Check(t, syncFolder(dir))
					var others sync.WaitGroup
					if seed >= uint64(len(crashLayouts)) {
						others.Go(func() { newWorkload(dir, ^seed).run(300) })
					}
					w.run(100)
					testimage.CrashXFS(t, dir, w.IntN(2) == 0)
					others.Wait()
				})
			}
			v := open(t, image)
			expectCondition(t, v, volume.NeedsRecovery, "its log is replayed")
			expectView(t, v, linuxView(t, image))
		})
	}
}

func TestChangesToTheLayoutThatAreOnlyInTheLog(t *testing.T) {
	t.Parallel()
	image := testimage.XFS(t, imageSize, nil, "-b", "size=1024")
	small := bytesAt(t, image, 0, 512)
	testenv.Check(t, os.Truncate(image, 3*imageSize))
	var want []string
	testimage.MountXFS(t, image, "", func(dir string) {
		scatter(t, dir+"/a", 100, 1024)
		scatter(t, dir+"/b", 50, 2048)
		shell(t, dir, `xfs_growfs .; for d in {1..12}; do mkdir $d; seq $d >$d/file; done; sync -f .; xfs_io -c 'swapext b' a`)
		// Some kernels cannot recover their own swap of extents, so the judge is the volume before the crash.
		want = folderView(t, dir)
		testimage.CrashXFS(t, dir, true)
	})
	// Linux writes the larger superblock in place just after the log.
	testimage.Patch(t, image, 0, small)
	v := open(t, image)
	if usage, err := v.Usage(); err != nil || usage.FreeBytes < 2*imageSize {
		t.Errorf("got %+v, %v", usage, err)
	}
	expectView(t, v, want)
}

func TestTheLogOfAnImageThatIsCutShortIsReplayed(t *testing.T) {
	t.Parallel()
	image := testimage.XFS(t, imageSize, nil, "-d", "agcount=4")
	// Each new directory goes to the next allocation group.
	testimage.MountXFS(t, image, "", func(dir string) {
		shell(t, dir, `mkdir 1 2 3 4; touch file`)
		testimage.CrashXFS(t, dir, true)
	})
	testenv.Check(t, os.Truncate(image, imageSize/4*3-4096))
	v := open(t, image)
	expectCondition(t, v, volume.NeedsRecovery, "its log is replayed")
	_, err := v.Lookup(v.Root(), "file")
	testenv.Check(t, err)
}

// A copy of a disk that is in use has blocks which are newer than its log.
func TestNewerBlocksAreNotReplayedOver(t *testing.T) {
	t.Parallel()
	image := testimage.XFS(t, imageSize, folder("dir", 30))
	testimage.MountXFS(t, image, "", func(dir string) {
		shell(t, dir, `mv dir/File-1 dir/older; chmod 600 dir/File-2`)
		testimage.CrashXFS(t, dir, true)
	})
	start, size := logOf(t, image)
	older := bytesAt(t, image, start, size)
	testimage.MountXFS(t, image, "", func(dir string) { shell(t, dir, `mv dir/older dir/newer; chmod 400 dir/File-2`) })
	want := linuxView(t, image)
	testimage.Patch(t, image, start, older)
	v := open(t, image)
	expectCondition(t, v, volume.NeedsRecovery, "its log is replayed")
	expectView(t, v, want)
}

func TestTornWritesAtTheHead(t *testing.T) {
	t.Parallel()
	for name, tear := range map[string]func(image string, records []int64){
		"a wrong checksum": func(image string, records []int64) {
			testimage.Patch(t, image, records[len(records)-2]+600, []byte("torn"))
		},
		"a missing block": func(image string, records []int64) {
			testimage.Patch(t, image, records[len(records)-3]+512, make([]byte, 512))
		},
		"a missing header": func(image string, records []int64) {
			testimage.Patch(t, image, records[len(records)-2], make([]byte, 512))
		},
	} {
		image := sampleImage(t, "v5")
		tear(image, recordsOf(t, image))
		t.Run(name, func(t *testing.T) {
			want := linuxView(t, image)
			if slices.Equal(want, sampleView("v5")) {
				t.Error("nothing was lost")
			}
			expectView(t, open(t, image), want)
		})
	}
}

func TestInAGuestThatKnowsOlderVolumes(t *testing.T) {
	if !*withGuest {
		t.Skip("needs -guest")
	}
	if !lab.Enter(t) {
		return
	}
	self, err := os.Executable()
	testenv.Check(t, err)
	guest := lab.Guest{Modules: []string{"loop", "crc32c_generic", "xfs"}, Dir: t.TempDir(), Timeout: time.Hour}
	testenv.Run(t, "cp", "-r", self, "testdata", guest.Dir)
	t.Log(guest.Run(t, fmt.Sprintf("./%s -test.v -test.parallel 1 -test.run 'TestReplayAgrees|TestMakeSample' -older -crashes %d -update=%t",
		filepath.Base(self), *crashes, *update)))
	if *update {
		testenv.Run(t, "cp", guest.Dir+"/testdata/v4.img.gz", guest.Dir+"/testdata/v4.view.gz", "testdata")
	}
}
