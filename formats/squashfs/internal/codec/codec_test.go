package codec

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

// Older releases of mksquashfs lack this filter, so xz stands in.
func TestTheFilterForARM64(t *testing.T) {
	if !strings.Contains(testenv.Run(t, "xz", "--long-help"), "--arm64") {
		testenv.Missing(t, "xz 5.4")
	}
	code := testimage.Noise("code", 64<<10)
	for at := 0; at < len(code); at += 8 {
		// Half of the words become an ADRP that is near, or nearly so, in either direction.
		code[at+3], code[at+2] = code[at+3]&0x60|0x90, []byte{0, 0x0f, 0x10, 0xef, 0xf0, 0xff}[at/8%6]
	}
	packed := []byte(testenv.RunWithInput(t, string(code), "xz", "--check=crc32", "--arm64", "--lzma2=dict=64k"))
	got := make([]byte, len(code)+1)
	if n, err := decodeXZ(got, packed); err != nil || !bytes.Equal(got[:n], code) {
		t.Fatalf("got %d bytes, %v", n, err)
	}
	packed[len(packed)/2]++
	if _, err := decodeXZ(got, packed); err == nil {
		t.Error("damage is not noticed")
	}
	packed[bytes.IndexByte(packed[streamHeaderSize+1:], byte(filterARM64))+streamHeaderSize+1] = byte(filterRISCV)
	if _, err := decodeXZ(got, packed); !errors.As(err, new(*volume.UnsupportedError)) {
		t.Errorf("the filter for RISC-V gives %v", err)
	}
}

func FuzzDecoders(f *testing.F) {
	for id, packed := range map[ID]string{
		1: "x\x9cK\x04\x00\x00b\x00b", 2: "\x5d\x00\x10\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x00\x30\x7f\xfc\x00\x00", 3: "\x16hello\x11\x00\x00",
		4: "\xfd7zXZ\x00\x00\x01\x69\x22\xde\x36\x02\x01\x0a\x00\x21\x01\x00\x00\x00\x00\x00\x00\x01\x00\x00a\x00", 5: "\x50hello", 6: "\x28\xb5\x2f\xfd\x20\x01\x09\x00\x00a",
	} {
		f.Add(uint16(id), []byte(packed))
	}
	f.Fuzz(func(t *testing.T, id uint16, packed []byte) {
		into := make([]byte, 4096)
		if decode := Decoders[ID(id)]; decode != nil {
			if n, err := decode(into, packed); err == nil && (n < 0 || n > len(into)) {
				t.Errorf("it claims %d bytes", n)
			}
		}
	})
}
