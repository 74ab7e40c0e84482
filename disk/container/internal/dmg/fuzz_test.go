package dmg

import (
	"bytes"
	"errors"
	"io"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/test/appletest"
)

// FuzzImage has seeds with a resource fork, whose tables are not hidden behind base64.
func FuzzImage(f *testing.F) {
	for _, codec := range []string{"raw", "ADC", "zlib", "LZFSE"} {
		f.Add(appletest.DMG{Codec: appletest.Codecs(f)[codec], ChunkSize: 1024, ResourceFork: codec != "zlib"}.Build(appletest.Text(1, 2048)))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		file := bytes.NewReader(data)
		device, err := open(driver.File{Device: file, Cached: disk.NewRegion(file, 0, file.Size(), disk.NewCache(1<<20))})
		if err != nil {
			return
		}
		for _, off := range []int64{0, 700, device.Size() - 1} {
			_, err := device.ReadAt(make([]byte, 1500), off)
			if _, damaged := errors.AsType[*driver.DamagedError](err); err != nil && !damaged && !errors.Is(err, io.EOF) {
				t.Fatalf("at %d: %v", off, err)
			}
		}
	})
}
