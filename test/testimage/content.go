package testimage

import (
	"bytes"
	"testing"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// ReadAll reads a file in one call. The buffer starts dirty, so that a hole that is not cleared shows.
func ReadAll(t testing.TB, v volume.Volume, path string) ([]byte, error) {
	t.Helper()
	attr := volumetest.Find(t, v, path)
	data := bytes.Repeat([]byte{0xAA}, int(attr.Size))
	n, _, err := v.Read(attr.Ref, data, 0)
	return data[:n], err
}

// ExpectContent checks that a volume gives a file the bytes that it was made with.
func ExpectContent(t testing.TB, v volume.Volume, f volumetest.File) {
	t.Helper()
	if got, err := ReadAll(t, v, f.Path); err != nil || !bytes.Equal(got, f.Content(0, f.Size)) {
		t.Errorf("%s: read %d bytes, %v; want the %d of the source", f.Path, len(got), err, f.Size)
	}
}
