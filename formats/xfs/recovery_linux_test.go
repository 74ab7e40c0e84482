package xfs_test

import (
	"flag"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

var crashes = flag.Int("crashes", len(crashLayouts), "how many volumes to crash, each after its own random workload")

var crashLayouts = [...]struct {
	mkfs, mount string
	// features are turned on by hand, since mkfs.xfs may be too old to know them.
	features uint32
}{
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
			image := testimage.XFS(t, 2*imageSize, nil, strings.Fields(layout.mkfs)...)
			if layout.features != 0 {
				turnOn(t, image, layout.features)
			}
			// Later rounds start with the kernel's own recovery, and wrap the log.
			for round := range 1 + seed/4%4 {
				mounted(t, image, layout.mount, func(dir string) {
					w := newWorkload(dir, seed<<8|round)
					w.run(150 + int(seed/4%5)*300)
					testenv.Check(t, syncFolder(dir))
					var others sync.WaitGroup
					if seed >= uint64(len(crashLayouts)) {
						others.Go(func() { newWorkload(dir, ^seed).run(300) })
					}
					w.run(100)
					shutDown(t, dir, afterFlushingTheLog+w.IntN(2)*(atOnce-afterFlushingTheLog))
					others.Wait()
				})
			}
			v := open(t, image)
			expectCondition(t, v, volume.NeedsRecovery, "its log is replayed")
			expectView(t, v, linuxView(t, image))
		})
	}
}
