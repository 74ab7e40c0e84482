package container_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestTheImageInAZip(t *testing.T) {
	b := newBench(t)
	other := sampleDisk("other")
	b.write("other.bin", other)
	b.write("game.st", b.raw[1024:])
	b.write("tool.exe", testimage.Noise("tool", 3*mib)[:200_000])
	b.sh(`mkdir __MACOSX; cp disk.img __MACOSX/._disk.img; sha1sum disk.img >disk.img.sha1; echo hi >README
		zip -qr one.zip README __MACOSX tool.exe disk.img disk.img.sha1
		zip -q two.zip README disk.img other.bin; zip -q floppy.zip README game.st; zip -q none.zip README tool.exe
		: >empty; zip -q empty.zip empty`)
	b.expect("one.zip", b.raw)
	b.expect("floppy.zip", b.raw[1024:])
	b.expectRefusal("empty.zip", disk.ErrEmpty)
	for name, want := range map[string]string{"two.zip": `any of "disk.img" "other.bin"`, "none.zip": `any of "README" "tool.exe"`} {
		if err := b.refusal(name); !is[*container.MemberError](err) || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for member, want := range map[string][]byte{"disk.img": b.raw, "other.bin": other} {
		b.options.Member = member
		b.expect("two.zip", want)
	}
	b.options.Member = "nope"
	b.expectRefusal("disk.img", container.ErrNotZip)
	if err := b.refusal("two.zip"); !strings.Contains(err.Error(), `no member "nope", but has "README"`) {
		t.Errorf("got %v", err)
	}
}

func TestADamagedPackedFileIsNeverServed(t *testing.T) {
	for _, script := range []string{
		"xz -0 <disk.img", "xz -0 --block-size=20000 <disk.img", "gzip <disk.img", "zstd <disk.img", "bzip2 -1 <disk.img", "zip -q - disk.img",
	} {
		t.Run(script, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.write("disk.img", b.raw[mib-30_000:][:60_000])
			b.sh(script + " >x")
			whole := b.read("x")
			flipped := bytes.Clone(whole)
			flipped[len(whole)/2] ^= 4
			for _, damaged := range [][]byte{flipped, whole[:len(whole)/2], whole[:len(whole)-1], whole[:11]} {
				b.write("x", damaged)
				if err := b.refusal("x"); !is[*container.DamagedError](err) {
					t.Errorf("%d of %d bytes: got %v", len(damaged), len(whole), err)
				}
				b.expectEntries(0)
			}
		})
	}
}

func TestADamagedGzipMemberIsNotTakenForMetadata(t *testing.T) {
	b := newBench(t)
	b.sh("echo one | gzip >a; echo two | gzip >b")
	first, second := b.read("a"), b.read("b")
	for _, rest := range [][]byte{second[:1], slices.Concat([]byte{0}, second[1:]), slices.Concat([]byte("junk"), second), testimage.Noise("", 70_000)} {
		b.write("x", slices.Concat(first, rest))
		if err := b.refusal("x"); !is[*container.DamagedError](err) {
			t.Errorf("%.8x: got %v", rest, err)
		}
	}
}
