package mbr_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"testing"

	"github.com/imgnfs/imgnfs/mbr"
)

// tinyDisk has eight sectors, and a boot record in the first.
func tinyDisk() []byte {
	image := make([]byte, 8*512)
	copy(image[signatureAt:], "\x55\xaa")
	return image
}

func chainSeed() []byte {
	image := tinyDisk()
	setEntry(entry(image, 0, 0), 0x83, 1, 1)
	setEntry(entry(image, 0, 1), 0x05, 2, 6)
	for _, link := range []int{2 * 512, 4 * 512} {
		copy(image[link+signatureAt:], "\x55\xaa")
		setEntry(entry(image, link, 0), 0x83, 1, 1)
	}
	setEntry(entry(image, 2*512, 1), 0x05, 2, 2)
	return image
}

func gptSeed() []byte {
	image, le := tinyDisk(), binary.LittleEndian
	setEntry(entry(image, 0, 0), 0xEE, 1, 7)
	for _, c := range []struct{ own, other, entries uint64 }{{1, 7, 2}, {7, 1, 6}} {
		header, first := image[c.own*512:], image[c.entries*512:]
		copy(header, "EFI PART\x00\x00\x01\x00\x5c")
		le.PutUint64(header[24:], c.own)
		le.PutUint64(header[32:], c.other)
		le.PutUint64(header[72:], c.entries)
		header[80], header[84] = 4, 128
		first[0], first[32], first[40], first[56] = 1, 3, 5, 'a'
	}
	return image
}

// sealHeaders gives each GPT header good checksums, which a fuzzer would never find.
func sealHeaders(image []byte) {
	le := binary.LittleEndian
	for at := 512; at+512 <= len(image); at += 512 {
		header := image[at:][:512]
		if !bytes.HasPrefix(header, []byte("EFI PART")) {
			continue
		}
		start, length := uint64(le.Uint32(header[72:]))*512, uint64(le.Uint16(header[80:]))*uint64(le.Uint16(header[84:]))
		if start+length <= uint64(len(image)) {
			le.PutUint32(header[88:], crc32.ChecksumIEEE(image[start:][:length]))
		}
		clear(header[16:20])
		le.PutUint32(header[16:], crc32.ChecksumIEEE(header[:min(512, le.Uint32(header[12:]))]))
	}
}

func FuzzRead(f *testing.F) {
	for _, seed := range [][]byte{chainSeed(), gptSeed(), appleSeed(512, 1), atariSeed(2)} {
		f.Add(bytes.Clone(seed), uint8(0))
		sealHeaders(seed)
		if table, err := mbr.Read(bytes.NewReader(seed), 0); err != nil || len(table.Warnings) > 0 {
			f.Fatalf("a seed is not sound: %+v, %v", table, err)
		}
	}
	f.Fuzz(func(t *testing.T, image []byte, geometry uint8) {
		image = bytes.Clone(image)
		sealHeaders(image)
		table, err := mbr.Read(strictDevice{bytes.NewReader(image), t, -1}, []int{0, 512, 1024, 4096}[geometry%4])
		_, lost := errors.AsType[*mbr.GPTError](err)
		if err == nil && !wellFormed(table) || err != nil && !lost && !errors.Is(err, mbr.ErrNoTable) {
			t.Fatalf("got %+v, %v", table, err)
		}
	})
}
