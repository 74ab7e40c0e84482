package lvm_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/mbr/lvm"
	"github.com/imgnfs/imgnfs/test/lvmtest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const mib = 1 << 20

// sample has a volume that is scattered over both physical volumes, and a plain one on the second.
func sample() lvmtest.Group {
	return lvmtest.Group{Name: "my-vg", Sizes: []int64{2 * mib, 2 * mib}, Volumes: []lvmtest.Volume{
		lvmtest.Scattered("a-b", 8, testimage.Noise("a", 8*lvmtest.ExtentSize)),
		{Name: "plain", Segments: []lvmtest.Segment{lvmtest.Linear(2, 1, 10), lvmtest.Linear(1, 1, 12)}, Contents: testimage.Noise("b", 3*lvmtest.ExtentSize)},
	}}
}

// assemble puts physical volumes on one disk, and passes over those that cannot be read.
func assemble(physical ...[]byte) []*lvm.LogicalVolume {
	return assembleOn(bytes.NewReader(slices.Concat(physical...)), physical)
}

func assembleOn(device disk.Device, physical [][]byte) []*lvm.LogicalVolume {
	var found []*lvm.PhysicalVolume
	var place disk.Range
	for _, data := range physical {
		place = disk.Range{Offset: place.End(), Length: int64(len(data))}
		if pv, err := lvm.ReadPhysicalVolume(device, place); err == nil {
			found = append(found, pv)
		}
	}
	return lvm.Assemble(found)
}

// summary has each volume's name, and then its conditions' kinds or the start of its error.
func summary(volumes []*lvm.LogicalVolume) string {
	var all []string
	for _, v := range volumes {
		words := v.Name
		if v.Err != nil {
			reason, _, _ := strings.Cut(v.Err.Error(), ";")
			words += ": " + reason
		} else {
			for _, c := range v.Conditions {
				words += fmt.Sprint(" ", c.Kind)
			}
		}
		all = append(all, words)
	}
	return strings.Join(all, "; ")
}

func expectSummary(t *testing.T, volumes []*lvm.LogicalVolume, want string) {
	t.Helper()
	if got := summary(volumes); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func contentsOf(t *testing.T, v *lvm.LogicalVolume) []byte {
	t.Helper()
	data := make([]byte, v.Size)
	_, err := v.Region(nil).ReadAt(data, 0)
	testenv.Check(t, err)
	return data
}
