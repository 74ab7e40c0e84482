package squashfs_test

import (
	"fmt"
	"log"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/squashfs"
)

func Example() {
	file, err := disk.Open("testdata/sample.sqfs")
	if err != nil {
		log.Fatal(err)
	}
	v, err := squashfs.Open(disk.NewRegion(file, 0, file.Size(), nil), squashfs.Options{})
	if err != nil {
		log.Fatal(err)
	}
	link, _ := v.Lookup(v.Root(), "link")
	fmt.Println(v.ReadLink(link.Ref))
	_ = file.Close()
	// Output: etc/banner <nil>
}
