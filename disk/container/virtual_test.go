package container_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/internal/sparse"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

var le, be = binary.LittleEndian, binary.BigEndian

// fields joins strings, bytes and numbers of a fixed size.
func fields(order binary.ByteOrder, values ...any) (raw []byte) {
	for _, value := range values {
		if text, ok := value.(string); ok {
			value = []byte(text)
		}
		var err error
		if raw, err = binary.Append(raw, order, value); err != nil {
			panic(err)
		}
	}
	return raw
}

func wide(order binary.ByteOrder, text string) []byte {
	return fields(order, utf16.Encode([]rune(text)))
}

func padded(data []byte, unit int) []byte {
	return slices.Concat(data, make([]byte, -len(data)&(unit-1)))
}

// expectAsQEMU compares a disk with what qemu-img makes of it.
func (b *bench) expectAsQEMU(name string) {
	b.Helper()
	b.sh("qemu-img convert -O raw " + name + " by-qemu")
	b.expect(name, b.read("by-qemu"))
}

// expectBoth has 7-Zip confirm that a file which a test built holds the disk.
func (b *bench) expectBoth(name, kind string, want []byte) {
	b.Helper()
	b.expect(name, want)
	testenv.Tool(b, "7zz")
	b.sh("7zz x -so -t" + kind + " " + name + " >by-7zip")
	if !bytes.Equal(b.read("by-7zip"), want) {
		b.Errorf("7-Zip reads another disk from %s", name)
	}
}

func (b *bench) expectReason(name, reason string) {
	b.Helper()
	if err := b.refusal(name); !strings.Contains(err.Error(), reason) {
		b.Errorf("%s: got %v, want %q", name, err, reason)
	}
}

// expectDamage accepts it when the file is opened or when it is read.
func (b *bench) expectDamage(data []byte) {
	b.Helper()
	b.write("damaged", data)
	d, err := container.Open(b.Context(), b.path("damaged"), b.options)
	if err == nil {
		defer d.Close()
		err = sparse.Walk(b.Context(), d, nil, func([]byte, int64) error { return nil })
	}
	if !is[*container.DamagedError](err) {
		b.Errorf("got %v, want damage", err)
	}
}

func patched(data []byte, off int, patch ...any) []byte {
	data = slices.Clone(data)
	copy(data[off:], fields(le, patch...))
	return data
}

func TestEveryVirtualDiskReadsAsQEMUReadsIt(t *testing.T) {
	for kind := range testimage.VirtualDisks {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			path := testimage.VirtualDisk(t, b.path("disk.img"), kind)
			name := filepath.Base(path)
			b.dir = filepath.Dir(path)
			format := strings.Fields(testimage.VirtualDisks[kind])[1]
			b.sh("qemu-img convert -O raw -f " + format + " " + name + " want")
			want := b.read("want")
			if b.expect(name, want); !bytes.HasPrefix(want, b.raw) {
				t.Error("qemu-img lost the disk")
			}
			if file, _, err := container.OpenWritableDisk(path); err == nil && kind == "vhd-fixed" {
				testenv.Check(t, file.Close())
			} else if !is[*container.ReadOnlyError](err) || kind == "vhd-fixed" {
				t.Errorf("for writing: got %v", err)
			}
			b.sh("zstd -q " + name + " -o packed")
			b.expect("packed", want)
			if whole := b.read(name); len(whole) > 100_000 && kind != "vhd-fixed" {
				b.expectDamage(whole[:bytes.Index(whole, b.raw[mib:][:64])+100])
			}
		})
	}
}

func TestVastVirtualDisksAreMappedWithoutReadingThem(t *testing.T) {
	// The place is past several of VHDX's chunks, and of VMDK's extents.
	const size, place = 40 << 30, 33 << 30
	for _, format := range []string{
		"vhdx -o block_size=1M,block_state_zero=on", "vpc -o force_size", "vdi", "qed", "qcow", "parallels",
		"vmdk -o subformat=twoGbMaxExtentSparse",
	} {
		t.Run(format, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.sh("qemu-img create -q -f " + format + " x 40G; qemu-io -c 'write -P 7 33G 512' x")
			d, off, got := b.open("x"), int64(0), make([]byte, 2)
			// One call looks only so far ahead.
			for range 20 {
				off = d.NextData(off)
			}
			if _, err := d.ReadAt(got, place+511); off != place || d.Size() != size || !bytes.Equal(got, []byte{7, 0}) {
				t.Errorf("data is at %d of %d, and is %v: %v", off, d.Size(), got, err)
			}
		})
	}
}

func TestQEMUsOlderFormatsStandOnBackingFiles(t *testing.T) {
	b := newBench(t)
	b.sh(`qemu-img create -q -f qed -b disk.img -F raw base
		qemu-io -c 'write -P 1 5k 9k' -c 'write -z 1M 64k' base
		qemu-img create -q -f qcow -b base -F qed middle 3M
		qemu-io -c 'write -P 2 7k 1k' -c 'write -c -P 3 2560k 512' middle
		qemu-img create -q -f qcow2 -b middle -F qcow top
		qemu-img create -q -f qed -u -b ../disk.img -F raw outside 1M
		head -c 2M disk.img >even; qemu-img convert -c -f raw -O qcow even packed || test -s packed`)
	b.expectAsQEMU("top")
	b.expect("packed", b.raw[:2*mib])
	b.expectRefusal("outside", container.ErrOutsideFolder)
}

func TestReadsInPlaceDoNotAllocate(t *testing.T) {
	b := newBench(t)
	for _, kind := range []string{"vhdx-dynamic", "vhd-dynamic", "vmdk-split-sparse", "vdi-dynamic"} {
		d, err := container.Open(t.Context(), testimage.VirtualDisk(t, b.path("disk.img"), kind), b.options)
		testenv.Check(t, err)
		p := make([]byte, 200_000)
		if n := testing.AllocsPerRun(20, func() { _, err = d.ReadAt(p, mib-100_000) }); n != 0 || err != nil {
			t.Errorf("%s: %v allocations: %v", kind, n, err)
		}
		testenv.Check(t, d.Close())
	}
}

func TestAFixedVHDsFooterIsOutOfAWritersReach(t *testing.T) {
	b := newBench(t)
	b.sh(toVHD + "disk.img x")
	before, size := b.read("x"), int64(len(b.raw))
	file, format, err := container.OpenWritableDisk(b.path("x"))
	testenv.Check(t, err)
	defer file.Close()
	_, err = file.WriteAt([]byte("end"), size-3)
	if _, past := file.WriteAt([]byte("past"), size-3); err != nil || past == nil || format != container.FixedVHD || file.Size() != size {
		t.Errorf("a %s of %d bytes took writes with %v and %v", format, file.Size(), err, past)
	}
	if n, err := file.ReadAt(make([]byte, 10), size-3); n != 3 || !errors.Is(err, io.EOF) {
		t.Errorf("read %d bytes at the end: %v", n, err)
	}
	if !bytes.Equal(b.read("x"), patched(before, len(b.raw)-3, "end")) {
		t.Error("other bytes changed")
	}
}

// FuzzBuiltDisks has the variants that qemu-img does not make. Each is its own parent.
func FuzzBuiltDisks(f *testing.F) {
	data := bytes.Repeat([]byte("a disk, "), 1024)
	f.Add(differencingVHD{size: 8192, blockSize: 4096, id: 1, parentID: 1, relative: "p", sectors: map[int][]byte{1: data[:512]}}.build())
	f.Add(differencingVDI{size: 8192, blockSize: 512, id: 1, parentID: 1, blocks: map[int][]byte{0: nil, 1: data[:512]}}.build())
	f.Add(streamVMDK(data, 4096))
	f.Add([]byte(descriptor("CID=1\nparentCID=1\nparentFileNameHint=\"p\"", `RW 4 FLAT "f" 1`, "RW 9 ZERO")))
	android, _ := androidSparse(28, 12)
	f.Add(android)
	f.Fuzz(container.ReadInPlace)
}

func BenchmarkVirtualDisks(b *testing.B) {
	const size = 64 * mib
	raw := filepath.Join(b.TempDir(), "raw")
	testenv.Check(b, os.WriteFile(raw, testimage.Noise("", size), 0o644))
	for _, kind := range []string{"qcow2", "vhdx-dynamic", "vhd-exact", "vmdk-sparse", "vdi-dynamic"} {
		d, err := container.Open(b.Context(), testimage.VirtualDisk(b, raw, kind), container.Options{})
		testenv.Check(b, err)
		for _, length := range []int64{4096, mib} {
			b.Run(fmt.Sprint(kind, "/", length), func(b *testing.B) {
				p, off := make([]byte, length), int64(0)
				b.SetBytes(length)
				b.ReportAllocs()
				for b.Loop() {
					if _, err := d.ReadAt(p, off); err != nil {
						b.Fatal(err)
					}
					off = (off + 37*length) % size
				}
			})
		}
		testenv.Check(b, d.Close())
	}
}
