package lvm_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/mbr/lvm"
	"github.com/imgnfs/imgnfs/test/lvmtest"
)

func Example() {
	// A disk that is one physical volume. A real program would use disk.Open, and try each partition.
	device := bytes.NewReader(lvmtest.Group{Name: "vg", Sizes: []int64{1 << 20}, Volumes: []lvmtest.Volume{
		{Name: "root", Segments: []lvmtest.Segment{lvmtest.Linear(4, 0, 0)}, Contents: []byte("hello")},
	}}.Build()[0])

	physical, err := lvm.ReadPhysicalVolume(device, disk.Range{Length: device.Size()})
	if err != nil {
		log.Fatal(err)
	}
	for _, v := range lvm.Assemble([]*lvm.PhysicalVolume{physical}) {
		// An engine's Open takes the region.
		start := make([]byte, 5)
		_, err := v.Region(disk.NewCache(1<<20)).ReadAt(start, 0)
		fmt.Printf("%s: %s, %d KiB, %q %v\n", v.MapperName(), v.Type, v.Size>>10, start, err)
	}
	// Output: vg-root: linear, 256 KiB, "hello" <nil>
}
