package exfat_test

import (
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func TestSectorsAfterTheLastClusterMayBeMissing(t *testing.T) {
	const size = 4 * testimage.MiB
	path := testimage.Blank(t, size+512)
	testenv.Run(t, "mkfs.exfat", path)
	testenv.Check(t, os.Truncate(path, size))
	c := fattest.Insert(t, openWritable, path)
	c.Put("all", make([]byte, c.Free()))
	c.Must(c.Close())
	if got := len(load(t, path).data); got != size {
		t.Errorf("the image has %d bytes", got)
	}
	// fsck.exfat wants the sector there.
	testenv.Check(t, os.Truncate(path, size+512))
	testimage.Fsck(t, path)

	testenv.Check(t, os.Truncate(path, size-512))
	fattest.Insert(t, openWritable, path).ExpectReadOnly(volume.CutOff, "beyond the end")
}
