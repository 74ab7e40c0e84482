package ext2_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"log"
	"os"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/ext2"
)

func Example() {
	// Any disk.Device will do. For an image file or a card, use disk.Open.
	device := unpack("testdata/sample.img.gz")
	v, err := ext2.Open(disk.NewRegion(device, 0, device.Size(), nil), ext2.Options{})
	if err != nil {
		log.Fatal(err)
	}
	file, err := v.Lookup(v.Root(), "hello.txt")
	if err != nil {
		log.Fatal(err)
	}
	text := make([]byte, file.Size)
	if _, _, err := v.Read(file.Ref, text, 0); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s volume %q says: %s", v.Info().Format, v.Info().Label, text)
	// Output: ext2 volume "sample" says: Hello from ext2.
}

func unpack(path string) *bytes.Reader {
	packed, err := os.ReadFile(path)
	if err != nil {
		log.Fatal(err)
	}
	reader, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		log.Fatal(err)
	}
	data, err := io.ReadAll(reader)
	if err != nil {
		log.Fatal(err)
	}
	return bytes.NewReader(data)
}
