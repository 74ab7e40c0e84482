package volume_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/volume"
)

// openFloppy opens the simplest of volumes: a 160 KiB DOS 1 floppy with one file.
func openFloppy() (volume.Volume, error) {
	image := make([]byte, 160<<10)
	copy(image, "\xeb\x3c\x90")
	for _, table := range []int{512, 1024} {
		copy(image[table:], "\xfe\xff\xff\xff\x0f")
	}
	copy(image[1536:], "HELLO   TXT")
	copy(image[1536+26:], "\x02\x00\x0c") // its cluster and size
	copy(image[3584:], "hello, world")
	return fat.Open(disk.NewRegion(bytes.NewReader(image), 0, int64(len(image)), nil), fat.Options{})
}

func Example() {
	v, err := openFloppy()
	if err != nil {
		log.Fatal(err)
	}

	err = v.List(v.Root(), 0, volume.NamesOnly, func(entry *volume.Entry) bool {
		fmt.Println(entry.Name)
		return true
	})
	if err != nil {
		log.Fatal(err)
	}

	file, err := v.Lookup(v.Root(), "HELLO.TXT")
	if err != nil {
		log.Fatal(err)
	}
	data := make([]byte, 100)
	n, _, err := v.Read(file.Ref, data, 0)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s holds %q\n", v.Info().Format, data[:n])

	_, err = v.Lookup(v.Root(), "ABSENT.TXT")
	fmt.Println(errors.Is(err, fs.ErrNotExist))
	// Output:
	// .
	// ..
	// HELLO.TXT
	// FAT12 holds "hello, world"
	// true
}
