package container_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/internal/sparse"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// overlayOn makes a qcow2 without looking at its backing file.
func overlayOn(backing, format, name string) string {
	return fmt.Sprintf("qemu-img create -q -f qcow2 -u -b %s -F %s %s 2098688; ", backing, format, name)
}

func TestAChainOfBackingFilesReadsAsQEMUReadsIt(t *testing.T) {
	for _, options := range []string{"compat=0.10", "cluster_size=4096", "extended_l2=on,cluster_size=128k"} {
		t.Run(options, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.sh(`qemu-img create -q -f qcow2 -b "$PWD/disk.img" -F raw middle 1536k
				qemu-io -c 'write -c -P 1 64k 64k' -c 'write -P 2 1500k 3k' middle
				qemu-img create -q -f qcow2 -b middle -F qcow2 -o ` + options + ` top 3M
				qemu-io -c 'write -P 3 5k 9k' -c 'write -z 1M 64k' -c 'write -P 4 2500k 1k' top
				qemu-img snapshot -c earlier top
				qemu-io -c 'write -P 5 6k 1k' -c 'write -z 8k 4k' -c 'write -c -P 6 256k 128k' top
				qemu-img convert -O raw top want`)
			b.expect("top", b.read("want"))
			if files := b.open("top").Files; len(files) != 3 {
				t.Errorf("files are %q", files)
			}
			if _, err := disk.OpenWritable(b.path("disk.img")); !errors.Is(err, disk.ErrBusy) {
				t.Errorf("writing to a backing file in use: got %v", err)
			}
		})
	}
}

func TestBackingFilesAreConfinedToTheImagesFolder(t *testing.T) {
	b := newBench(t)
	b.sh(`mkdir -p in/sub; cp disk.img in/base; cp disk.img in/sub/base; mkfifo in/fifo
		ln -s ../disk.img in/out; ln -s .. in/up; ln -s base in/alias; ln -s in link`)
	for i, backing := range []string{"../disk.img", `"$PWD/disk.img"`, "out", "up/disk.img", "sub/base", "sub", "fifo", "../missing"} {
		name := fmt.Sprint("in/bad", i)
		b.sh(overlayOn(backing, "raw", name) + overlayOn(name[3:], "qcow2", name+"top"))
		b.expectRefusal(name, container.ErrOutsideFolder)
		b.expectRefusal(name+"top", container.ErrOutsideFolder)
	}
	for _, backing := range []string{"alias", "../in/base", `"$PWD/link/base"`} {
		b.sh(overlayOn(backing, "raw", "in/good"))
		b.expect("link/good", b.raw)
	}
	// The folder of a packed image is its own, not the cache.
	b.sh("gzip in/good; " + overlayOn("gone", "raw", "orphan") + overlayOn("a", "qcow2", "b") + overlayOn("b", "qcow2", "a"))
	b.expect("in/good.gz", b.raw)
	b.expectRefusal("orphan", fs.ErrNotExist)
	b.expectRefusal("a", container.ErrLongChain)
}

func TestAChainHasALimit(t *testing.T) {
	b := newBench(t)
	b.sh(toQcow2 + "disk.img 0; for i in $(seq 17); do " + overlayOn("$((i-1))", "qcow2", "$i") + "done")
	b.expect("16", b.raw)
	b.expectRefusal("17", container.ErrLongChain)
}

func TestARawBackingFileIsNotProbed(t *testing.T) {
	b := newBench(t)
	b.sh(toQcow2 + "disk.img guest; truncate -s 2098688 guest; " + overlayOn("guest", "raw", "top"))
	b.expect("top", b.read("guest"))
}

func TestADamagedQcow2GivesErrorsAndNeverZeros(t *testing.T) {
	b := newBench(t)
	b.sh(toQcow2 + "disk.img whole; head -c -70000 whole >cut; " + overlayOn("cut", "qcow2", "top"))
	for _, name := range []string{"cut", "top"} {
		d := b.open(name)
		testenv.Check(t, sparse.ReadFull(d, make([]byte, 4096), 0))
		if _, err := io.Copy(io.Discard, io.NewSectionReader(d, 0, d.Size())); !is[*container.DamagedError](err) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for field, patch := range map[int64]string{20: "\x00\x00\x00\x3f", 24: "\x00\x00\x01", 36: "\xff\xff\xff\xff", 40: "\x7f", 79: "\x02"} {
		b.write("x", b.read("whole"))
		testimage.Patch(t, b.path("x"), field, []byte(patch))
		if err := b.refusal("x"); !is[*container.DamagedError](err) {
			t.Errorf("the field at %d: got %v", field, err)
		}
	}
}

func TestAVastQcow2IsMappedWithoutReadingIt(t *testing.T) {
	b := newBench(t)
	b.sh("qemu-img create -q -f qcow2 x 2T; qemu-io -c 'write -P 7 1500G 512' x")
	if d := b.open("x"); d.NextData(0) != 1500<<30 || d.NextData(1501<<30) != 2<<40 {
		t.Errorf("data is at %d, and then at %d", d.NextData(0), d.NextData(1501<<30))
	}
}
