package container_test

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/internal/sparse"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const mib = testimage.MiB

// sampleDisk has a boot signature, text, noise, and holes that include its end.
func sampleDisk(seed string) []byte {
	data := make([]byte, 2*mib+3*512)
	copy(data, bytes.Repeat([]byte(seed+" "), 100_000/len(seed)))
	copy(data[510:], "\x55\xaa")
	copy(data[mib-7000:], testimage.Noise(seed, 80_000))
	return data
}

// bench is a folder with disk.img in it, and a cache.
type bench struct {
	*testing.T
	dir     string
	raw     []byte
	options container.Options
}

func newBench(t *testing.T) *bench {
	t.Helper()
	b := &bench{T: t, dir: t.TempDir(), raw: sampleDisk("disk"), options: container.Options{Cache: container.Cache(t.TempDir())}}
	b.write("disk.img", b.raw)
	return b
}

func (b *bench) path(name string) string { return filepath.Join(b.dir, name) }

func (b *bench) write(name string, data []byte) {
	b.Helper()
	testenv.Check(b, os.WriteFile(b.path(name), data, 0o644))
}

func (b *bench) read(name string) []byte {
	b.Helper()
	data, err := os.ReadFile(b.path(name))
	testenv.Check(b, err)
	return data
}

// sh runs a script in the folder, if its tools are there.
func (b *bench) sh(script string) {
	b.Helper()
	for _, tool := range strings.Fields("xz gzip zstd pzstd bzip2 zip tar lz4 qemu-img qemu-io") {
		if strings.Contains(script, tool+" ") {
			testenv.Tool(b, tool)
		}
	}
	testenv.Run(b, "sh", "-ec", `cd "$0"; `+script, b.dir)
}

func (b *bench) open(name string) *container.Disk {
	b.Helper()
	d, err := container.Open(b.Context(), b.path(name), b.options)
	testenv.Check(b, err)
	b.Cleanup(func() { _ = d.Close() })
	return d
}

// expect reads a disk whole, in odd pieces, and by its map of holes.
func (b *bench) expect(name string, want []byte) {
	b.Helper()
	d := b.open(name)
	defer d.Close()
	got := bytes.Repeat([]byte{0xEE}, len(want)+1)
	if n, err := d.ReadAt(got, 0); d.Size() != int64(len(want)) || !errors.Is(err, io.EOF) || !bytes.Equal(got[:n], want) {
		b.Fatalf("%s: read %d of %d bytes, want %d that are the same: %v", name, n, d.Size(), len(want), err)
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 40 {
		off := random.IntN(len(want))
		piece := got[:random.IntN(min(len(want)-off, 70_000))]
		if n, err := d.ReadAt(piece, int64(off)); n < len(piece) || !bytes.Equal(piece, want[off:][:n]) {
			b.Fatalf("%s: %d bytes at %d differ: %v", name, len(piece), off, err)
		}
		if next := d.NextData(int64(off)); !sparse.IsZero(want[off:next]) {
			b.Fatalf("%s: there is data between %d and %d", name, off, next)
		}
		disk.NewRegion(d, 0, d.Size(), nil).Lend([]disk.Range{{Offset: int64(off), Length: int64(len(piece))}}, func(lent [][]byte) {
			if !bytes.Equal(bytes.Join(lent, nil), piece) {
				b.Errorf("%s: %d bytes at %d differ when they are lent", name, len(piece), off)
			}
		})
	}
}

// refusal returns why a file is not opened.
func (b *bench) refusal(name string) error {
	b.Helper()
	d, err := container.Open(b.Context(), b.path(name), b.options)
	if err == nil {
		_ = d.Close()
		b.Fatalf("%s was opened", name)
	}
	return err
}

func (b *bench) expectRefusal(name string, want error) {
	b.Helper()
	if err := b.refusal(name); !errors.Is(err, want) {
		b.Errorf("%s: got %v, want %v", name, err, want)
	}
}

func (b *bench) expectEntries(want int) []container.Entry {
	b.Helper()
	entries, err := b.options.Cache.List()
	if err != nil || len(entries) != want {
		b.Fatalf("the cache has %+v, want %d entries: %v", entries, want, err)
	}
	return entries
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}
