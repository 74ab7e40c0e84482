package codec_test

import (
	"bytes"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/formats/ntfs/internal/codec"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// sample reads a file that package ntfs's tests made with wimlib.
func sample(t testing.TB, name string) []byte {
	data, err := os.ReadFile("testdata/" + name)
	testenv.Check(t, err)
	return data
}

func TestWimlibsChunksDecodeAndFailWhenCutShort(t *testing.T) {
	want := sample(t, "plain")
	for name, decompress := range map[string]func(out, in []byte) error{"xpress": codec.XPRESS, "lzx": codec.LZX} {
		in, got := sample(t, name), make([]byte, len(want))
		if err := decompress(got, in); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: other bytes, or %v", name, err)
		}
		for cut := 0; cut < len(in)-8; cut += 37 {
			if decompress(got, in[:cut]) == nil {
				t.Errorf("%s: %d of %d bytes are taken for all", name, cut, len(in))
			}
		}
	}
}

// shortChunks has "ab" and a match of five, and then a plain chunk.
const shortChunks = "\x04\xB0\x04ab\x02\x10" + "\x01\x30cd"

func TestLZNT1PadsShortChunks(t *testing.T) {
	got, want := bytes.Repeat([]byte{1}, 3*codec.LZNT1Chunk), make([]byte, 3*codec.LZNT1Chunk)
	copy(want, "abababa")
	copy(want[codec.LZNT1Chunk:], "cd")
	if err := codec.LZNT1(got, []byte(shortChunks)); err != nil || !bytes.Equal(got, want) {
		t.Errorf("other bytes, or %v", err)
	}
	for _, bad := range []string{shortChunks[:5], "\x02\xB0\x01\x00\x00", "\x03\xB0\x02a\x00\x10", "\x03\xB0\x02a\xFF\x0F"} {
		if codec.LZNT1(got, []byte(bad)) == nil {
			t.Errorf("%q is accepted", bad)
		}
	}
}

// fuzz checks that what is decoded never depends on what the buffer held.
func fuzz(f *testing.F, seed []byte, decompress func(out, in []byte) error) {
	f.Add(seed)
	f.Fuzz(func(t *testing.T, in []byte) {
		first, second := make([]byte, 4096), bytes.Repeat([]byte{0xFF}, 4096)
		if decompress(first, in) == nil && (decompress(second, in) != nil || !bytes.Equal(first, second)) {
			t.Error("the results differ")
		}
	})
}

func FuzzLZNT1(f *testing.F)  { fuzz(f, []byte(shortChunks), codec.LZNT1) }
func FuzzXPRESS(f *testing.F) { fuzz(f, sample(f, "xpress"), codec.XPRESS) }
func FuzzLZX(f *testing.F)    { fuzz(f, sample(f, "lzx"), codec.LZX) }
