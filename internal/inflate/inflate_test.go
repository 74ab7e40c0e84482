package inflate_test

import (
	"bytes"
	"testing"

	"github.com/imgnfs/imgnfs/internal/inflate"
	"github.com/imgnfs/imgnfs/test/appletest"
)

func TestZlibWantsTheExactSizeAndAnyChecksumRight(t *testing.T) {
	want := appletest.Text(1, 5000)
	packed := appletest.Zlib(want)
	unsummed := packed[: len(packed)-4 : len(packed)-4]
	for name, c := range map[string]struct {
		packed []byte
		size   int
		sound  bool
	}{
		"whole":          {packed, 5000, true},
		"no checksum":    {unsummed, 5000, true},
		"wrong checksum": {append(unsummed, 1, 2, 3, 4), 5000, false},
		"too long":       {packed, 4999, false},
		"too short":      {packed, 5001, false},
		"cut short":      {packed[:len(packed)/2], 5000, false},
		"no header":      {packed[2:], 5000, false},
	} {
		got := make([]byte, c.size)
		if err := inflate.Zlib(got, c.packed); (err == nil) != c.sound || c.sound && !bytes.Equal(got, want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
