package exfat_test

import (
	"bytes"
	"compress/gzip"
	_ "embed"
	"fmt"
	"io"
	"log"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/exfat"
)

//go:embed testdata/card.img.gz
var packedCard []byte

// card stands in for disk.Open("card.img").
func card() disk.Device {
	var data []byte
	unpacker, err := gzip.NewReader(bytes.NewReader(packedCard))
	if err == nil {
		data, err = io.ReadAll(unpacker)
	}
	if err != nil {
		log.Fatal(err)
	}
	return bytes.NewReader(data)
}

func Example() {
	device := card()
	v, err := exfat.Open(disk.NewRegion(device, 0, device.Size(), nil), exfat.Options{Location: time.UTC})
	if err != nil {
		log.Fatal(err)
	}
	file, err := v.Lookup(v.Root(), "HELLO.TXT")
	text := make([]byte, file.Size)
	if err == nil {
		_, _, err = v.Read(file.Ref, text, 0)
	}
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(v.Info().Format, v.Info().Label, v.Info().UUID)
	fmt.Printf("%s: %s", file.Modified.Format(time.DateTime), text)

	// Output:
	// exFAT SAMPLE 1234-ABCD
	// 2021-03-04 05:06:08: Hello from a card.
}
