package ext2_test

import (
	"fmt"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/ext2"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

type readCounter struct {
	disk.Device
	reads int
}

func (c *readCounter) ReadAt(p []byte, off int64) (int, error) {
	c.reads++
	return c.Device.ReadAt(p, off)
}

func TestATagIsFoundWithoutReadingTheWholeTree(t *testing.T) {
	const directories = 1000
	var tree volumetest.Tree
	for i := range directories {
		tree = append(tree, testimage.Dir(fmt.Sprintf("d%03d", i)), testimage.File(fmt.Sprintf("d%03d/f", i), 0))
	}
	source, image := testimage.WriteTree(t, tree), testimage.Blank(t, 16*testimage.MiB)
	testenv.Check(t, os.Link(source+"/d500/f", source+"/d900/link"))
	testenv.Run(t, "mke2fs", "-qF", "-t", "ext4", "-b", "4096", "-d", source, image)
	file, err := disk.Open(image)
	testenv.Check(t, err)
	defer file.Close()
	open := func() (volume.Volume, *readCounter) {
		device := &readCounter{Device: file}
		v, err := ext2.Open(disk.NewRegion(device, 0, file.Size(), nil), ext2.Options{})
		testenv.Check(t, err)
		return v, device
	}
	for _, name := range []string{"d700/f", "d900/link"} {
		first, _ := open()
		want := volumetest.Find(t, first, name)
		restarted, device := open()
		if got, err := restarted.Attr(want.Ref); err != nil || got.Tag != want.Tag || got.Tag == 0 || device.reads > directories/10 {
			t.Errorf("%s has tag %x after %d reads, want %x: %v", name, got.Tag, device.reads, want.Tag, err)
		}
	}
}
