package xfs_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/xfs"
)

func Example() {
	// Any disk.Device will do. For an image file or a drive, use disk.Open.
	device := bytes.NewReader(samples["v5"]())
	v, err := xfs.Open(disk.NewRegion(device, 0, device.Size(), nil), xfs.Options{})
	if err != nil {
		log.Fatal(err)
	}
	for _, condition := range v.Info().Conditions {
		fmt.Println(condition.Detail)
	}
	if file, err := v.Lookup(v.Root(), "hello.txt"); err == nil {
		fmt.Println("hello.txt has", file.Size, "bytes")
	}
	// Output:
	// it was not unmounted cleanly, so its log is replayed, in memory only
	// hello.txt has 16 bytes
}
