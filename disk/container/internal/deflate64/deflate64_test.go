package deflate64_test

import (
	"archive/zip"
	"bufio"
	"bytes"
	"compress/flate"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"testing"
	"testing/iotest"

	"github.com/imgnfs/imgnfs/disk/container/internal/deflate64"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func decode(packed io.Reader) ([]byte, error) {
	r, err := deflate64.Decode(bufio.NewReader(packed))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, 4<<20))
}

type bitWriter struct {
	data  []byte
	count int
}

func (w *bitWriter) number(value, bits int) {
	for i := range bits {
		if w.count%8 == 0 {
			w.data = append(w.data, 0)
		}
		w.data[w.count/8] |= byte(value>>i&1) << (w.count % 8)
		w.count++
	}
}

func (w *bitWriter) code(value, bits int) {
	for i := range bits {
		w.number(value>>(bits-1-i), 1)
	}
}

// longMatches has what 7-Zip reads and never writes: length code 285.
func longMatches(history int) (packed, plain []byte) {
	plain = testimage.Noise("history", history)
	var w bitWriter
	w.number(0, 8)
	w.number(history, 16)
	w.number(^history, 16)
	for _, b := range plain {
		w.number(int(b), 8)
	}
	w.number(0b011, 3)
	for range 3 {
		for _, m := range []struct{ length, distanceCode, base, extra, extraBits int }{
			{3, 0, 1, 0, 0}, {65538, 31, 49153, 1<<14 - 1, 14}, {259, 30, 32769, 0, 14}, {60000, 29, 24577, 77, 13},
		} {
			w.code(0b11000000+285-280, 8)
			w.number(m.length-3, 16)
			w.code(m.distanceCode, 5)
			w.number(m.extra, m.extraBits)
			for range m.length {
				plain = append(plain, plain[max(0, len(plain)-m.base-m.extra)])
			}
		}
	}
	w.code(0, 7)
	return w.data, plain
}

func TestTheLongestAndFarthestMatches(t *testing.T) {
	packed, plain := longMatches(65535)
	if got, err := decode(iotest.OneByteReader(bytes.NewReader(packed))); err != nil || !bytes.Equal(got, plain) {
		t.Errorf("got %d bytes, want %d that are the same: %v", len(got), len(plain), err)
	}
	for cut := 1; cut < 60; cut++ {
		if _, err := decode(bytes.NewReader(packed[:len(packed)-cut])); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("without %d bytes: got %v", cut, err)
		}
	}
	if _, err := decode(io.MultiReader(bytes.NewReader(packed[:100]), iotest.ErrReader(os.ErrClosed))); !errors.Is(err, os.ErrClosed) {
		t.Errorf("with failed input: got %v", err)
	}
	if tooFar, _ := longMatches(100); errOf(decode(bytes.NewReader(tooFar))) == nil {
		t.Error("a match before the start was taken")
	}

	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	w, err := archive.CreateRaw(&zip.FileHeader{Name: "a", Method: 9, CRC32: crc32.ChecksumIEEE(plain), CompressedSize64: uint64(len(packed)), UncompressedSize64: uint64(len(plain))})
	testenv.Check(t, err)
	path := filepath.Join(t.TempDir(), "a.zip")
	testenv.Check(t, errors.Join(errOf(w.Write(packed)), archive.Close(), os.WriteFile(path, file.Bytes(), 0o644)))
	testenv.Run(t, "7zz", "t", path)
}

func errOf[T any](_ T, err error) error { return err }

// FuzzDecode takes its input as a stream, and as data for a deflate stream with no matches, which is Deflate64 too.
func FuzzDecode(f *testing.F) {
	packed, _ := longMatches(100)
	f.Add(packed)
	// Each byte is twice as common as the last, so that some codes are long.
	var skewed []byte
	for i := range 14 {
		skewed = append(skewed, bytes.Repeat([]byte{byte(i)}, 1<<i)...)
	}
	f.Add(skewed)
	f.Add(huffmanOnly(f, skewed[:300]))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = decode(bytes.NewReader(data))
		if got, err := decode(bytes.NewReader(huffmanOnly(t, data))); err != nil || !bytes.Equal(got, data) {
			t.Errorf("got %d of %d bytes: %v", len(got), len(data), err)
		}
	})
}

func huffmanOnly(t testing.TB, data []byte) []byte {
	var packed bytes.Buffer
	w, err := flate.NewWriter(&packed, flate.HuffmanOnly)
	testenv.Check(t, errors.Join(err, errOf(w.Write(data)), w.Close()))
	return packed.Bytes()
}
