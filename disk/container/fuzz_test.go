package container

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container/internal/driver"
	"github.com/imgnfs/imgnfs/internal/sparse"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func addSeeds(f *testing.F, pattern string) {
	paths, _ := filepath.Glob(filepath.Join("testdata", "seeds", pattern))
	if len(paths) == 0 {
		f.Fatal("there are no seeds")
	}
	for _, path := range paths {
		seed, err := os.ReadFile(path)
		testenv.Check(f, err)
		f.Add(seed)
	}
}

// sameFiles is a folder in which every name leads to one file.
type sameFiles struct{ file disk.Device }

func (sameFiles) Name() string { return "disk" }

func (sameFiles) List() []string { return []string{"other.vdi", "other.vmdk"} }

func (s sameFiles) Inspect(_ string, inspect func(disk.Device) error) error { return inspect(s.file) }

// FuzzInPlace covers detection and every format that is read in place. Any sibling is a file in memory.
func FuzzInPlace(f *testing.F) {
	addSeeds(f, "disk-*")
	f.Fuzz(ReadInPlace)
}

// ReadInPlace is exported for the fuzzers whose seeds are built.
func ReadInPlace(t *testing.T, data []byte) {
	backing := bytes.NewReader(bytes.Repeat([]byte("backing"), 1000))
	file := bytes.NewReader(data)
	format := Detect(file)
	if format == Raw || !format.readInPlace() {
		return
	}
	device, err := openInPlace(file, format, driver.File{
		Blocks: disk.NewCache(1 << 20), Folder: sameFiles{file},
		OpenSibling: func(string, driver.SiblingFormat) (disk.Device, error) { return backing, nil },
	})
	if err != nil {
		return
	}
	piece := make([]byte, 5000)
	for _, off := range []int64{0, 511, device.Size() / 2, device.Size() - 1} {
		p, _ := sparse.Clip(piece, off, device.Size())
		err := sparse.ReadFull(device, p, off)
		if _, damaged := errors.AsType[*DamagedError](err); err != nil && !damaged {
			t.Fatalf("at %d: %v", off, err)
		}
		if hole := max(0, sparse.NextData(device, off)-off); err == nil && !sparse.IsZero(p[:min(hole, int64(len(p)))]) {
			t.Fatalf("the hole at %d has data", off)
		}
	}
}

// FuzzUnpack covers what lies round the decoders: xz's index, zip's members, gzip's trailers, layers.
func FuzzUnpack(f *testing.F) {
	addSeeds(f, "packed-*")
	f.Fuzz(func(t *testing.T, data []byte) {
		const limit = 64 << 10
		file := bytes.NewReader(data)
		format := Detect(file)
		if !format.packed() {
			return
		}
		u := &unpacker{ctx: t.Context(), source: file, options: Options{MaxSize: limit}, put: func(p []byte, off int64) error {
			if off < 0 || off+int64(len(p)) > limit {
				t.Errorf("%d bytes were put at %d", len(p), off)
			}
			return nil
		}}
		if size, err := u.unpack(format); err == nil && (size <= 0 || size > limit) {
			t.Errorf("the size is %d", size)
		}
	})
}
