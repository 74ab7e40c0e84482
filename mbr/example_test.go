package mbr_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/imgnfs/imgnfs/mbr"
)

func ExampleRead() {
	// The first 2 MiB of a card with two partitions. A real program would use disk.Open.
	image := make([]byte, 2<<20)
	copy(image[446:], []byte{
		0x80, 0, 0, 0, 0x0c, 0, 0, 0, 0, 0x08, 0, 0, 0, 0x08, 0, 0,
		0x00, 0, 0, 0, 0x83, 0, 0, 0, 0, 0x10, 0, 0, 0, 0x20, 0, 0,
	})
	copy(image[510:], []byte{0x55, 0xaa})

	table, err := mbr.Read(bytes.NewReader(image), 0)
	if err != nil {
		log.Fatal(err)
	}
	for _, p := range table.Partitions {
		fmt.Printf("p%d: type %s, %d MiB at %d MiB\n", p.Number, p.Type, p.Size>>20, p.Start>>20)
	}
	fmt.Println(table.Warnings)
	// Output:
	// p1: type 0x0c, 1 MiB at 1 MiB
	// p2: type 0x83, 4 MiB at 2 MiB
	// [the disk is 4194304 bytes too short for its partitions]
}
