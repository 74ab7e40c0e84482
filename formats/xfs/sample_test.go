package xfs_test

import (
	"bytes"
	"compress/gzip"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/imgnfs/imgnfs/formats/xfs/internal/layout"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func unpack(path string) []byte {
	packed, err := os.ReadFile(path)
	if err != nil {
		panic(err)
	}
	unpacked, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		panic(err)
	}
	data, err := io.ReadAll(unpacked)
	if err != nil {
		panic(err)
	}
	return data
}

// samples have every form of directory, extent and attribute, and a log to replay. Their bytes are shared.
var samples = map[string]func() []byte{
	"v4": sync.OnceValue(func() []byte { return unpack("testdata/v4.img.gz") }),
	"v5": sync.OnceValue(func() []byte { return unpack("testdata/v5.img.gz") }),
}

func sampleImage(t testing.TB, name string) string {
	data := samples[name]()
	image := testimage.Blank(t, int64(len(data)))
	zeros := make([]byte, 256<<10)
	for off := 0; off < len(data); off += len(zeros) {
		if piece := data[off:][:len(zeros)]; !bytes.Equal(piece, zeros) {
			testimage.Patch(t, image, int64(off), piece)
		}
	}
	return image
}

// sampleView is what Linux saw after its own recovery.
func sampleView(name string) []string {
	return slices.Collect(strings.Lines(string(unpack("testdata/" + name + ".view.gz"))))
}

func logOf(t testing.TB, image string) (start int64, size int) {
	super := layout.DecodeSuperblock(bytesAt(t, image, 0, 512))
	testenv.Check(t, super.CheckGeometry())
	start, _ = super.Offset(super.LogStart, 1)
	return start, int(super.LogBlocks * super.BlockSize)
}

const recordMagic = "\xFE\xED\xBA\xBE"

// recordsOf gives the offsets of the records in a log that has not wrapped.
func recordsOf(t testing.TB, image string) (offsets []int64) {
	start, size := logOf(t, image)
	log := bytesAt(t, image, start, size)
	for at := 0; at < size; at += 512 {
		if string(log[at:][:8]) == string(log[:8]) {
			offsets = append(offsets, start+int64(at))
		}
	}
	return offsets
}

// The samples need no tool, so this much is tested everywhere.
func TestTheSamples(t *testing.T) {
	t.Parallel()
	for name := range samples {
		v := open(t, sampleImage(t, name))
		expectCondition(t, v, volume.NeedsRecovery, "its log is replayed")
		expectView(t, v, sampleView(name))
	}
}
