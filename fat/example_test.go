package fat_test

import (
	"bytes"
	"compress/gzip"
	_ "embed"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/volume"
)

//go:embed testdata/floppy.img.gz
var packedFloppy []byte

// floppy stands in for disk.Open("floppy.img").
func floppy() disk.Device {
	unpacker, err := gzip.NewReader(bytes.NewReader(packedFloppy))
	if err != nil {
		log.Fatal(err)
	}
	data, err := io.ReadAll(unpacker)
	if err != nil {
		log.Fatal(err)
	}
	return bytes.NewReader(data)
}

func Example() {
	device := floppy()
	v, err := fat.Open(disk.NewRegion(device, 0, device.Size(), nil), fat.Options{CodePage: 850, Location: time.UTC})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(v.Info().Format, v.Info().Label, v.Info().UUID)

	err = v.List(v.Root(), 0, volume.WithAttrs, func(e *volume.Entry) bool {
		fmt.Println(e.Attr.FileMode(), e.Attr.Modified.Format(time.DateOnly), e.Name)
		return true
	})
	if err != nil {
		log.Fatal(err)
	}

	file, err := v.Lookup(v.Root(), "HELLO.TXT")
	if err != nil {
		log.Fatal(err)
	}
	text := make([]byte, file.Size)
	if _, _, err := v.Read(file.Ref, text, 0); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s", text)

	// Output:
	// FAT12 SAMPLE 1234-ABCD
	// drwxrwxrwx 2021-03-04 .
	// drwxrwxrwx 2021-03-04 ..
	// -rwxrwxrwx 2021-03-04 hello.txt
	// drwxrwxrwx 2021-03-04 docs
	// Hello from a floppy.
}
