package container_test

import (
	"errors"
	"os"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const splitFromOne = "split -a3 --numeric-suffixes=1 "

func TestASplitFileIsJoined(t *testing.T) {
	for name, c := range map[string]struct{ tool, script, first, formats string }{
		"from one":          {"split", splitFromOne + "-b300001 disk.img x.", "x.001", "[split]"},
		"one byte apart":    {"split", "head -c 1259214 disk.img | " + splitFromOne + "-b419738 - x.; tail -c +1259215 disk.img | split -a3 --numeric-suffixes=4 -b419737 - x.", "x.001", "[split]"},
		"from zero":         {"split", "split -a3 -d -n3 disk.img x.", "x.000", "[split]"},
		"with an empty end": {"split", splitFromOne + "-n2 disk.img x.; : >x.003", "x.001", "[split]"},
		"a qcow2":           {"split", toQcow2 + "disk.img q; " + splitFromOne + "-b100000 q x.", "x.001", "[split qcow2]"},
		"a fixed VHD":       {"split", toVHD + "disk.img v; " + splitFromOne + "-b1M v x.", "x.001", "[split fixed VHD]"},
		"xz in blocks":      {"split", "xz -0 --block-size=1MiB <disk.img | " + splitFromOne + "-b30000 - x.", "x.001", "[split xz]"},
		"a zip of 7-Zip's":  {"7zz", "7zz a -tzip -mx1 -v30k x.zip disk.img >/dev/null", "x.zip.001", "[split zip]"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.with(c.tool, c.script)
			b.expect(c.first, b.raw)
			b.expectFormats(c.first, c.formats)
			if _, err := container.OpenWritable(b.path(c.first)); !is[*container.ReadOnlyError](err) {
				t.Errorf("for writing: got %v", err)
			}
		})
	}
}

func TestAWrongPieceIsNamed(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	for script, want := range map[string]string{
		"rm x.002":                     `"x.002" is missing`,
		"rm x.003 x.004":               `"x.003" is missing`,
		": >x.003":                     `"x.003" is empty`,
		"truncate -s 1000 x.001":       `"x.001" has 1000 bytes, and not 500000`,
		"truncate -s 1000 x.004":       `"x.004" has 1000 bytes`,
		"truncate -s 500001 x.002":     `"x.002" has 500001 bytes`,
		"truncate -s 600000 x.005":     `"x.005" has 600000 bytes`,
		"mv x.002 d; ln -s d/x.002 ./": `"x.002": it is not a regular file in the image's own folder`,
	} {
		b.sh("rm -f x.*; mkdir -p d; " + splitFromOne + "-b500000 disk.img x.; " + script)
		b.expectMessage("x.001", want)
		if file, err := container.OpenWritable(b.path("x.001")); err == nil {
			t.Errorf("%s: it was opened for writing: %v", script, file.Close())
		}
	}
}

func TestEveryPieceIsWatched(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.sh(splitFromOne + "-n3 disk.img x.")
	d := b.open("x.001")
	testenv.Check(t, os.Truncate(b.path("x.003"), 1000))
	if err := d.Check(); !errors.Is(err, disk.ErrModified) || len(d.Files) != 3 || b.open("x.001").Stamp == d.Stamp {
		t.Errorf("with the files %v: got %v", d.Files, err)
	}
}

func TestNumberedImagesStayApart(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.sh("for name in alone.001 set.001 set.002 gap.001 gap.003 later.000 later.001; do cp disk.img $name; done; echo >later.002")
	for _, name := range []string{"alone.001", "set.001", "gap.001", "later.001"} {
		b.expectFormats(name, "[]")
		file, err := container.OpenWritable(b.path(name))
		testenv.Check(t, err)
		testenv.Check(t, file.Close())
	}
	b.sh("gzip <disk.img >packed.001; cp packed.001 packed.002")
	b.expect("packed.001", b.raw)

	// Here the second piece starts like a disk because a partition starts there.
	testimage.Patch(t, b.path("disk.img"), 446, append([]byte("\x80\x00\x00\x00\x0c\x00\x00\x00\x00\x08\x00\x00\x00\x08\x00\x00"), make([]byte, 48)...))
	testimage.Patch(t, b.path("disk.img"), mib+510, []byte("\x55\xaa"))
	b.sh(splitFromOne + "-b1M disk.img x.")
	b.expect("x.001", b.read("disk.img"))
}
