package hfsplus_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/hfsplus"
	"github.com/imgnfs/imgnfs/test/appletest"
)

func Example() {
	// Any disk.Device will do. For an image file, use disk.Open, and for a DMG, container.Open.
	device := sampleDevice()
	v, err := hfsplus.Open(disk.NewRegion(device, 0, device.Size(), nil), hfsplus.Options{})
	if err != nil {
		log.Fatal(err)
	}
	attr, err := v.Lookup(v.Root(), "READ ME")
	if err != nil {
		log.Fatal(err)
	}
	text := make([]byte, attr.Size)
	if _, _, err := v.Read(attr.Ref, text, 0); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s: %s", v.Info().Format, text)
	// Output: HFS+: Hello from a Mac.
}

func sampleDevice() disk.Device {
	h := appletest.HFSPlus{BlockSize: 4096}
	h.Add(file(appletest.Root, "Read Me", []byte("Hello from a Mac.")))
	return bytes.NewReader(h.Build())
}
