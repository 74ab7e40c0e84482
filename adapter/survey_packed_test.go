package adapter_test

import (
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestAPackedDiskIsSearchedForBackupsOnlyIfTheyCanBeServed(t *testing.T) {
	t.Parallel()
	testenv.Tool(t, "xz")
	// Its backup is at 8 MiB.
	lost := func() testDisk {
		return testDisk{t, testimage.Ext(t, 10*mib, oneFile, "-t", "ext2", "-b", "1024")}.patch(1024, string(make([]byte, 1024)))
	}
	partitioned := lost().partition("4096,4096").put(2*mib, fat12(t, 2*mib, oneFile).path, 2*mib)
	for _, c := range []struct {
		disk     testDisk
		suffix   string
		as       adapter.Choice
		format   string
		findings int
	}{
		{partitioned, "", "", "FAT12", 1},
		{partitioned, ".xz", "", "FAT12", 0},
		{partitioned, ".xz", adapter.AsExt, "ext2", 1},
		{lost(), ".xz", "", "ext2", 0},
	} {
		testenv.Run(t, "xz", "-0kf", "--block-size=1MiB", c.disk.path)
		options := adapter.Options{As: c.as, Container: container.Options{Cache: container.Cache(t.TempDir())}}
		image, err := adapter.Open(c.disk.path+c.suffix, options)
		testenv.Check(t, err)
		if got := image.Partitions[0].Volume.Info().Format; got != c.format || len(image.Findings) != c.findings {
			t.Errorf("%q as %q: got %s and %v, want %s and %d findings", c.suffix, c.as, got, image.Findings, c.format, c.findings)
		}
		testenv.Check(t, image.Close())
	}
}
