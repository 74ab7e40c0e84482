package stress

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/mbr/lvm"
	"github.com/imgnfs/imgnfs/test/lvmtest"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// With [Engine.InLVM], the simulated disk is two physical volumes, each of the size of the volume.

func (e Engine) logicalVolume(contents []byte) lvmtest.Volume {
	return lvmtest.Scattered("lv", e.Size/lvmtest.ExtentSize, contents)
}

// scatter returns the disk that holds a volume.
func (e Engine) scatter(t testing.TB, path string) simdisk.Image {
	t.Helper()
	contents, err := os.ReadFile(path)
	testenv.Check(t, err)
	g := lvmtest.Group{Name: "vg", Sizes: []int64{e.Size, e.Size}, Volumes: []lvmtest.Volume{e.logicalVolume(contents)}}
	return simdisk.Blank(2*e.Size).Patched(slices.Concat(g.Build()...), 0)
}

// gather returns the volume on a disk, by no code of the product's.
func (e Engine) gather(image simdisk.Image) []byte {
	data := make([]byte, image.Size())
	_, _ = image.ReadAt(data, 0)
	return e.logicalVolume(nil).Gather([][]byte{data[:e.Size], data[e.Size:]})
}

// region fails if a write has strayed into the metadata.
func (e Engine) region(device disk.Device, cache *disk.Cache) (*disk.Region, error) {
	if !e.InLVM {
		return disk.NewRegion(device, 0, e.Size, cache), nil
	}
	first, err1 := lvm.ReadPhysicalVolume(device, disk.Range{Length: e.Size})
	second, err2 := lvm.ReadPhysicalVolume(device, disk.Range{Offset: e.Size, Length: e.Size})
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	v := lvm.Assemble([]*lvm.PhysicalVolume{first, second})[0]
	if len(v.Conditions) > 0 {
		return nil, fmt.Errorf("the logical volume is read-only: %v", v.Conditions)
	}
	return v.Region(cache), v.Err
}
