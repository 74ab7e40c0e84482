package iso9660_test

import (
	"fmt"
	"log"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/iso9660"
	"github.com/imgnfs/imgnfs/test/disctest"
	"github.com/imgnfs/imgnfs/volume"
)

func Example() {
	// Any disk.Device will do. For an image file or a drive, use disk.Open.
	device := disctest.Gunzip("testdata/sample.iso.gz")
	disc, err := iso9660.Open(disk.NewRegion(device, 0, device.Size(), nil), iso9660.Options{})
	if err != nil {
		log.Fatal(err)
	}
	err = disc.List(disc.Root(), 0, volume.WithAttrs, func(e *volume.Entry) bool {
		fmt.Println(e.Attr.FileMode(), e.Name)
		return true
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// dr-xr-xr-x .
	// dr-xr-xr-x ..
	// -r--r--r-- hello.txt
}
