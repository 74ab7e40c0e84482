package lzfse_test

import (
	"bytes"
	"testing"

	"github.com/imgnfs/imgnfs/internal/lzfse"
	"github.com/imgnfs/imgnfs/test/appletest"
)

// 7-Zip confirms these encoders, in the tests of DMG and of HFS+.
var codecs = []struct {
	name   string
	encode func([]byte) []byte
	decode func(into, packed []byte) error
}{{"LZFSE", appletest.LZFSE, lzfse.Decode}, {"LZVN", appletest.LZVN, lzfse.DecodeLZVN}}

func TestOnlyTheWholeStreamAndTheExactSizeDecode(t *testing.T) {
	for _, c := range codecs {
		for _, want := range [][]byte{{1}, appletest.Text(1, 100), appletest.Text(2, 4096), appletest.Text(3, 200_000), make([]byte, 70_000)} {
			packed, got := c.encode(want), make([]byte, len(want)+1)
			if err := c.decode(got[:len(want)], packed); err != nil || !bytes.Equal(got[:len(want)], want) {
				t.Errorf("%s of %d bytes differs: %v", c.name, len(want), err)
			}
			if c.decode(got, packed) == nil || c.decode(got[:len(want)-1], packed) == nil || c.decode(got[:len(want)], packed[:len(packed)-9]) == nil {
				t.Errorf("%s of %d bytes decodes to another size, or when cut short", c.name, len(want))
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, c := range codecs {
		for _, size := range []uint16{5, 300, 5000} {
			f.Add(c.encode(appletest.Text(1, int(size))), size)
		}
	}
	f.Fuzz(func(t *testing.T, packed []byte, size uint16) {
		for _, c := range codecs {
			clean, dirty := make([]byte, size), bytes.Repeat([]byte{0xAA}, int(size)+1)
			_ = c.decode(dirty[:size], packed)
			if c.decode(clean, packed) == nil && !bytes.Equal(clean, dirty[:size]) || dirty[size] != 0xAA {
				t.Fatalf("%s left bytes as they were, or wrote past the end", c.name)
			}
		}
	})
}
