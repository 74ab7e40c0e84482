package container_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/imgnfs/imgnfs/disk/container"
)

func ExampleOpen() {
	cache, err := os.MkdirTemp("", "unpacked")
	if err != nil {
		log.Fatal(err)
	}
	disk, err := container.Open(context.Background(), "testdata/seeds/packed-xz", container.Options{Cache: container.Cache(cache)})
	if err != nil {
		log.Fatal(err)
	}
	start, err := io.ReadAll(io.NewSectionReader(disk, 0, 6))
	fmt.Printf("%v, %d bytes: %q, %v\n", disk.Formats, disk.Size(), start, err)
	_ = disk.Close()
	_ = os.RemoveAll(cache)
	// Output: [xz], 2048 bytes: "a disk", <nil>
}
