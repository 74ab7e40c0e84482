package disk_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/imgnfs/imgnfs/disk"
)

func ExampleOpen() {
	file, err := disk.Open(os.TempDir())
	if err != nil {
		fmt.Println(errors.Unwrap(err))
		return
	}
	defer file.Close()
	fmt.Println(file.Size(), "bytes")
	// Output: it is a folder
}

func ExampleRegion() {
	// A partition of 16 bytes at offset 6, in an image that ends too soon.
	region := disk.NewRegion(strings.NewReader("table:contents"), 6, 16, nil)
	fmt.Println(region.Present(), "of", region.Size(), "bytes are present")

	data := make([]byte, 8)
	for _, offset := range []int64{0, 8, 16} {
		if _, err := region.ReadAt(data, offset); err != nil {
			fmt.Println(err)
			continue
		}
		fmt.Printf("%s\n", data)
	}
	// Output:
	// 8 of 16 bytes are present
	// contents
	// 8 bytes at offset 8 are beyond the end of the image, which is cut short
	// 8 bytes at offset 16 are outside the partition
}

func ExampleCache() {
	cache := disk.NewCache(1 << 20)
	image := strings.NewReader("bootroot")
	first, second := disk.NewRegion(image, 0, 4, cache), disk.NewRegion(image, 4, 4, cache)

	for _, region := range []*disk.Region{first, second, first} {
		block, err := region.Block(0, 4)
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s, hits: %d\n", block, cache.Stats().Hits)
	}
	// Output:
	// boot, hits: 0
	// root, hits: 0
	// boot, hits: 1
}
