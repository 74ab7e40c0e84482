package udf_test

import (
	"fmt"
	"log"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/udf"
	"github.com/imgnfs/imgnfs/test/disctest"
)

func Example() {
	// Any disk.Device will do. For an image file or a drive, use disk.Open.
	image := disctest.Gunzip("testdata/sample.iso.gz")
	disc, err := udf.Open(disk.NewRegion(image, 0, image.Size(), nil), udf.Options{})
	if err != nil {
		log.Fatal(err)
	}
	hello, err := disc.Lookup(disc.Root(), "hello.txt")
	if err != nil {
		log.Fatal(err)
	}
	buffer := make([]byte, 100)
	n, _, err := disc.Read(hello.Ref, buffer, 0)
	fmt.Printf("%q, %v\n", buffer[:n], err)
	// Output: "Hello from UDF.\n", <nil>
}
