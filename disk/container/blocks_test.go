package container_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"hash/crc64"
	"io"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/zstd"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

var writeGoldens = flag.Bool("write-block-goldens", false, "write the golden files of a partial copy and of an overlay on one")

const (
	inBlocks = "xz -0 -T2 --block-size=1MiB "
	// Each MiB of a striped disk starts with this much data, which takes one piece of a copy.
	stripeSize, pieceSize = 3000, 64 << 10
)

func newStripedBench(t *testing.T, mibs int) *bench {
	t.Helper()
	t.Parallel()
	b := newBench(t)
	b.raw = make([]byte, mibs*mib-512)
	for i := range mibs {
		copy(b.raw[i*mib:], testimage.Noise(fmt.Sprint(i), stripeSize))
	}
	b.write("disk.img", b.raw)
	return b
}

func (b *bench) expectAt(d *container.Disk, off int) {
	b.Helper()
	got := make([]byte, pieceSize*2)
	if _, err := d.ReadAt(got, int64(off)); err != nil || !bytes.Equal(got, b.raw[off:][:len(got)]) {
		b.Errorf("the bytes at %d differ: %v", off, err)
	}
}

func (b *bench) expectStripesStored(want int64) {
	b.Helper()
	if entry := b.expectEntries(1)[0]; entry.Stored != want*pieceSize || entry.Size != int64(len(b.raw)) {
		b.Errorf("the cache has %+v, want %d stripes", entry, want)
	}
}

// seekable follows "Zstandard Seekable Format".
func seekable(t testing.TB, data []byte, frameSize int, checksums bool) (file []byte) {
	t.Helper()
	le := binary.LittleEndian
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderCRC(false), zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(1))
	testenv.Check(t, err)
	var table []byte
	frames, descriptor := uint32(0), byte(0)
	for frame := range slices.Chunk(data, frameSize) {
		packed := encoder.EncodeAll(frame, nil)
		file, frames = append(file, packed...), frames+1
		if table = le.AppendUint32(le.AppendUint32(table, uint32(len(packed))), uint32(len(frame))); checksums {
			table, descriptor = le.AppendUint32(table, uint32(xxhash.Sum64(frame))), 0x80
		}
	}
	table = le.AppendUint32(append(le.AppendUint32(table, frames), descriptor), 0x8F92EAB1)
	return append(le.AppendUint32(le.AppendUint32(file, 0x184D2A5E), uint32(len(table))), table...)
}

func TestOnlyTheBlocksThatAreReadAreUnpacked(t *testing.T) {
	for name, pack := range map[string]func(*bench){
		"xz":           func(b *bench) { b.sh(inBlocks + "<disk.img >x") },
		"small blocks": func(b *bench) { b.sh("xz --x86 --lzma2=preset=0 -C sha256 --block-size=256KiB <disk.img >x") },
		"pixz":         func(b *bench) { b.with("pixz", "pixz -0 -t disk.img x") },
		"streams": func(b *bench) {
			b.sh("split -b1M --filter='xz -0; xz </dev/null; head -c 20 /dev/zero' disk.img >x")
		},
		"seekable zstd": func(b *bench) {
			b.write("x", seekable(b, b.raw, mib/4, true))
			b.sh("zstd -dc x | cmp - disk.img")
		},
		"zstd without checksums": func(b *bench) { b.write("x", seekable(b, b.raw, mib, false)) },
	} {
		t.Run(name, func(t *testing.T) {
			b := newStripedBench(t, 5)
			pack(b)
			d := b.open("x")
			b.expectStripesStored(2)
			b.expectAt(d, 2*mib)
			b.expectStripesStored(3)
			testenv.Check(t, d.Close())

			b.expect("x", b.raw)
			b.expectStripesStored(5)
			if left, _ := filepath.Glob(filepath.Join(string(b.options.Cache), "*.blocks")); len(left) > 0 || b.open("x").RawFile() == nil {
				t.Errorf("the copy did not become a whole one: %v", left)
			}
			b.expect("x", b.raw)
		})
	}
}

func TestADamagedBlockFailsOnlyItsOwnReads(t *testing.T) {
	for _, format := range []container.Format{container.XZ, container.Zstd} {
		t.Run(string(format), func(t *testing.T) {
			b := newStripedBench(t, 5)
			if b.write("x", seekable(t, b.raw, mib, true)); format == container.XZ {
				b.sh(inBlocks + "<disk.img >x")
			}
			file := b.read("x")
			file[len(file)/2] ^= 4
			b.write("x", file)
			for range 2 {
				d := b.open("x")
				_, err := d.ReadAt(make([]byte, 1), 2*mib)
				if damage, ok := errors.AsType[*container.DamagedError](err); !ok || damage.Format != format {
					t.Errorf("got %v", err)
				}
				b.expectAt(d, mib)
				b.expectAt(d, 3*mib)
				testenv.Check(t, d.Close())
				b.expectStripesStored(4)
			}
		})
	}
}

func TestAPartialCopyIsUsedAgainOnlyWhereItIsSound(t *testing.T) {
	b := newStripedBench(t, 4)
	b.sh(inBlocks + "<disk.img >x")
	use := func() (data string) {
		d := b.open("x")
		b.expectAt(d, mib)
		testenv.Check(t, d.Close())
		return d.Files[1]
	}
	data := use()
	testenv.Check(t, os.Chtimes(data, testimage.Stamp, testimage.Stamp))
	if info, err := os.Stat(use()); err != nil || !info.ModTime().Equal(testimage.Stamp) {
		t.Errorf("the copy was written again: %v", err)
	}
	// A power cut may keep a mark and lose its data, or leave anything in its place.
	for _, harm := range []func(){
		func() { testimage.Patch(t, data, mib, make([]byte, pieceSize)) },
		func() { testimage.Patch(t, data, mib+pieceSize, []byte("where a hole belongs")) },
		func() { testenv.Check(t, os.Truncate(data, mib)) },
		func() { testimage.Patch(t, filepath.Join(filepath.Dir(data), "marks"), 16, []byte("torn")) },
		func() { testenv.Check(t, os.Truncate(filepath.Join(filepath.Dir(data), "record.json"), 0)) },
	} {
		harm()
		use()
		b.expectStripesStored(3)
	}
}

func TestReadersShareAPartialCopy(t *testing.T) {
	b := newStripedBench(t, 12)
	b.write("x", seekable(t, b.raw, mib, true))
	first := b.open("x")
	var group sync.WaitGroup
	for _, stride := range []int{1, 5, 11} {
		second := b.open("x")
		for _, d := range []*container.Disk{first, second} {
			group.Go(func() {
				for i := range 12 {
					b.expectAt(d, i*stride%12*mib)
				}
			})
		}
		defer second.Close()
	}
	group.Wait()
	testenv.Check(t, first.Close())
	b.expectStripesStored(12)
	if err := b.options.Cache.Remove(b.expectEntries(1)[0]); !errors.Is(err, disk.ErrBusy) {
		t.Errorf("while it is open: got %v", err)
	}
}

func TestAPartialCopyIsRemoved(t *testing.T) {
	b := newStripedBench(t, 4)
	b.write("x", seekable(t, b.raw, mib, true))
	testenv.Check(t, b.open("x").Close())
	b.raw[0]++
	b.write("x", seekable(t, b.raw, mib, true))
	d := b.open("x")
	b.expectAt(d, 0)
	testenv.Check(t, d.Close())
	testenv.Check(t, b.options.Cache.Remove(b.expectEntries(1)[0]))
	b.expectEntries(0)

	d = b.open("x")
	if os.RemoveAll(string(b.options.Cache)) == nil {
		b.expectAt(d, mib)
	}
	b.options.MaxSize = int64(len(b.raw)) - 1
	b.expectRefusal("x", container.ErrTooLarge)
}

func TestTheStoredCRCIsTheDisks(t *testing.T) {
	b := newStripedBench(t, 3)
	for script, want := range map[string]string{
		inBlocks + "<disk.img":                                  fmt.Sprint(64, crc64.Checksum(b.raw, crc64.MakeTable(crc64.ECMA))),
		"xz -0 -C crc32 --block-size=300001 <disk.img":          fmt.Sprint(32, crc32.ChecksumIEEE(b.raw)),
		inBlocks + "-C none <disk.img":                          "0 0",
		"tar cf - disk.img | " + inBlocks:                       "0 0",
		toVHD + "disk.img v; " + inBlocks + "<v":                "0 0",
		"head -c 2M disk.img | xz -0 -C crc32; xz -0 <disk.img": "0 0",
	} {
		b.sh("{ " + script + "; } >x")
		if bits, value, err := b.open("x").StoredCRC(t.Context()); err != nil || fmt.Sprint(bits, value) != want {
			t.Errorf("%s: got %d %d, want %s: %v", script, bits, value, want, err)
		}
	}
}

func golden(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile(filepath.Join("testdata", name))
	testenv.Check(t, err)
	if filepath.Ext(name) == ".gz" {
		r, err := gzip.NewReader(bytes.NewReader(data))
		testenv.Check(t, err)
		data, err = io.ReadAll(r)
		testenv.Check(t, err)
	}
	return data
}

func (b *bench) openOverlay(name, base string, writable bool) (*overlay.Overlay, error) {
	d := b.open(base)
	o, err := overlay.Open(b.Context(), b.path(name), d, overlay.Options{Writable: writable, Stamp: d.Stamp})
	if err == nil {
		b.Cleanup(func() { _ = o.Close() })
	}
	return o, err
}

func contents(t *testing.T, d disk.Device) []byte {
	t.Helper()
	data := make([]byte, d.Size())
	_, err := d.ReadAt(data, 0)
	testenv.Check(t, err)
	return data
}

func TestAnOverlayOfTheReleaseAcceptsItsBase(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.write("x", golden(t, "blocks.img.xz"))
	b.write("overlay", golden(t, "overlay-of-release.gz"))
	o, err := b.openOverlay("overlay", "x", true)
	testenv.Check(t, err)
	if data := contents(t, o); !bytes.Contains(data[:mib], []byte("written by the release")) || !bytes.HasPrefix(data[7*mib:], []byte("in the middle")) {
		t.Error("the disk lacks the overlay's bytes or the base's")
	}
}

func TestAnOverlayKnowsAnXZBaseWithoutUnpackingIt(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.write("x", golden(t, "blocks.img.xz"))
	o, err := b.openOverlay("new", "x", true)
	testenv.Check(t, err)
	_, err = o.WriteAt([]byte("changed"), 1000)
	testenv.Check(t, errors.Join(err, o.Close()))
	if *writeGoldens {
		testenv.Check(t, os.WriteFile("testdata/overlay-v2.gz", []byte(testenv.RunWithInput(t, string(b.read("new")), "gzip", "-9n")), 0o644))
	}
	// They differ in their ids and stamps, and so in the header's checksum.
	made, want := b.read("new"), golden(t, "overlay-v2.gz")
	if !bytes.Equal(made[:20], want[:20]) || !bytes.Equal(made[44:508], want[44:508]) || !bytes.Equal(made[512:], want[512:]) {
		t.Error("a new overlay differs from the golden")
	}
	b.write("overlay", want)
	o, err = b.openOverlay("overlay", "x", false)
	testenv.Check(t, err)
	if entry := b.expectEntries(1)[0]; entry.Stored != pieceSize || !o.ChecksWholeBase() {
		t.Errorf("the middle of the disk was unpacked: %+v", entry)
	}

	raw := contents(t, b.open("x"))
	b.write("raw", raw)
	o, err = b.openOverlay("overlay", "raw", false)
	testenv.Check(t, err)
	if data := contents(t, o); string(data[1000:1007]) != "changed" || !bytes.Equal(data[1007:], raw[1007:]) {
		t.Error("the disk differs over the unpacked base")
	}
	raw[9*mib+12345]++
	b.write("raw", raw)
	b.sh(inBlocks + "<raw >y")
	for _, base := range []string{"raw", "y"} {
		if _, err := b.openOverlay("overlay", base, false); !errors.Is(err, overlay.ErrBaseChanged) {
			t.Errorf("%s with one byte changed: got %v", base, err)
		}
	}
}

func TestAPartialCopysFormat(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.write("x", golden(t, "blocks.img.xz"))
	d := b.open("x")
	_, err := d.ReadAt(make([]byte, 1), 7*mib)
	testenv.Check(t, errors.Join(err, d.Close()))
	dir := filepath.Dir(d.Files[1])
	marks, err := os.ReadFile(filepath.Join(dir, "marks"))
	if testenv.Check(t, err); *writeGoldens {
		testenv.Check(t, os.WriteFile("testdata/blocks-marks-v1", marks, 0o644))
	}
	if !bytes.Equal(marks, golden(t, "blocks-marks-v1")) {
		t.Errorf("the marks are %x", marks)
	}
	record := golden(t, "blocks-record-v1.json")
	testenv.Check(t, os.WriteFile(filepath.Join(dir, "record.json"), record, 0o600))
	if e := b.expectEntries(1)[0]; e.Source != "/images/a.tar" || e.Member != "a.img.xz" || e.Size != 12*mib || e.Stored != 3*pieceSize {
		t.Errorf("got %+v", e)
	}
	testenv.Check(t, os.WriteFile(filepath.Join(dir, "record.json"), bytes.Replace(record, []byte(`"version":1`), []byte(`"version":2`), 1), 0o600))
	if e := b.expectEntries(1)[0]; e.Source != "" {
		t.Errorf("another version gave %+v", e)
	}
}
