package overlay_test

import (
	"bytes"
	"io"
	"math/rand/v2"
	"path/filepath"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

const (
	sector  = 512
	cluster = 64 << 10
	mib     = 1 << 20
	// leafSpan is how much of a disk one leaf table maps.
	leafSpan = 16256 * cluster
	fileName = "overlay"
)

var writable = overlay.Options{Writable: true}

// blank is a disk of zeros, of any size.
type blank int64

func (b blank) Size() int64 { return int64(b) }

func (b blank) NextData(int64) int64 { return int64(b) }

func (b blank) ReadAt(p []byte, _ int64) (int, error) {
	clear(p)
	return len(p), nil
}

func newPath(t testing.TB) string { return filepath.Join(t.TempDir(), fileName) }

func open(t testing.TB, path string, base disk.Device, options overlay.Options) *overlay.Overlay {
	t.Helper()
	o, err := overlay.Open(t.Context(), path, base, options)
	testenv.Check(t, err)
	t.Cleanup(func() { _ = o.Close() })
	return o
}

func write(t testing.TB, o io.WriterAt, p []byte, off int64) {
	t.Helper()
	if n, err := o.WriteAt(p, off); n != len(p) || err != nil {
		t.Fatalf("wrote %d of %d bytes at %d: %v", n, len(p), off, err)
	}
}

func read(t testing.TB, o io.ReaderAt, off int64, length int) []byte {
	t.Helper()
	p := make([]byte, length)
	if n, err := o.ReadAt(p, off); n != length {
		t.Fatalf("read %d of %d bytes at %d: %v", n, length, off, err)
	}
	return p
}

func expect(t testing.TB, o io.ReaderAt, off int64, want []byte) {
	t.Helper()
	if !bytes.Equal(read(t, o, off, len(want)), want) {
		t.Fatalf("%d bytes at %d differ", len(want), off)
	}
}

// someRange favours the edges of clusters.
func someRange(random *rand.Rand, size int) (off, length int) {
	unit := []int{1, sector, cluster}[random.IntN(3)]
	off = random.IntN(size) / unit * unit
	return off, min(size-off, 1+random.IntN([]int{700, 9000, 3 * cluster}[random.IntN(3)])/unit*unit+unit-1)
}

// newMachine has an empty overlay file, whose name is durable.
func newMachine(t testing.TB) *simdisk.Machine {
	t.Helper()
	machine := simdisk.New(simdisk.Blank(0))
	file, err := machine.Folder().Create(fileName)
	testenv.Check(t, err)
	testenv.Check(t, file.Close())
	testenv.Check(t, machine.Folder().Flush())
	return machine
}

func openOn(t testing.TB, machine *simdisk.Machine, base disk.Device) *overlay.Overlay {
	t.Helper()
	file, err := machine.Folder().Open(fileName, true)
	testenv.Check(t, err)
	o, err := overlay.New(t.Context(), file, base, writable)
	testenv.Check(t, err)
	return o
}
