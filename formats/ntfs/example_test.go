package ntfs_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/ntfs"
)

func Example() {
	// Any disk.Device will do. For an image file or a drive, use disk.Open.
	device := bytes.NewReader(sample())
	v, err := ntfs.Open(disk.NewRegion(device, 0, device.Size(), nil), ntfs.Options{})
	if err != nil {
		log.Fatal(err)
	}
	greeting, err := v.Lookup(v.Root(), "HELLO.TXT")
	if err != nil {
		log.Fatal(err)
	}
	buffer := make([]byte, 100)
	n, _, err := v.Read(greeting.Ref, buffer, 0)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s: %s", v.Info().Label, buffer[:n])
	// Output: sample: Hello from NTFS.
}

func sample() []byte {
	var image bytes.Buffer
	packed, err := os.ReadFile("testdata/sample.img.gz")
	if err == nil {
		var unpacked io.Reader
		if unpacked, err = gzip.NewReader(bytes.NewReader(packed)); err == nil {
			_, err = image.ReadFrom(unpacked)
		}
	}
	if err != nil {
		log.Fatal(err)
	}
	return image.Bytes()
}
