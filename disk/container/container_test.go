package container_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

const (
	toQcow2 = "qemu-img convert -f raw -O qcow2 "
	toVHD   = "qemu-img convert -f raw -O vpc -o subformat=fixed,force_size "
	halves  = "head -c 1000001 disk.img >a; tail -c +1000002 disk.img >b; "
)

func TestEveryContainerHoldsTheSameDisk(t *testing.T) {
	for name, c := range map[string]struct{ script, formats string }{
		"raw":                {"cp disk.img x", "[]"},
		"xz":                 {"xz -0 -T1 <disk.img >x", "[xz]"},
		"xz in blocks":       {"xz -0 -T2 --block-size=300001 <disk.img >x", "[xz]"},
		"xz in streams":      {halves + "{ xz -0 <a; head -c 8 /dev/zero; xz -0 -C sha256 <b; } >x", "[xz]"},
		"xz with a filter":   {"xz --x86 --lzma2=preset=0 <disk.img >x", "[xz]"},
		"gzip":               {"gzip <disk.img >x", "[gzip]"},
		"gzip in members":    {halves + "{ gzip <a; gzip </dev/null; gzip <b; } >x", "[gzip]"},
		"gzip with metadata": {"{ gzip <disk.img; head -c 200000 /dev/zero; echo '{}FWx0'; } >x", "[gzip]"},
		"zstd":               {"zstd -q disk.img -o x", "[zstd]"},
		"pzstd":              {"pzstd -q disk.img -o x", "[zstd]"},
		"bzip2 in streams":   {halves + "{ bzip2 -1 <a; bzip2 -1 <b; } >x", "[bzip2]"},
		"zip":                {"zip -q x.zip disk.img; mv x.zip x", "[zip]"},
		"zip64, stored":      {"zip -q -0 -fz x.zip disk.img; mv x.zip x", "[zip]"},
		"zip with bzip2":     {"zip -q -Z bzip2 x.zip disk.img; mv x.zip x", "[zip]"},
		"xz in zip":          {"xz -0 disk.img; echo hi >README; zip -q x.zip disk.img.xz README; mv x.zip x", "[zip]"},
		"gzip in xz blocks":  {"gzip <disk.img | xz -0 --block-size=20000 >x", "[xz]"},
		"qcow2":              {toQcow2 + "disk.img x", "[qcow2]"},
		"qcow2 version 2":    {toQcow2 + "-o compat=0.10,cluster_size=512 disk.img x", "[qcow2]"},
		"qcow2 deflated":     {toQcow2 + "-c disk.img x", "[qcow2]"},
		"qcow2 with zstd":    {toQcow2 + "-c -o compression_type=zstd,cluster_size=2M disk.img x", "[qcow2]"},
		"qcow2 subclusters":  {toQcow2 + "-o extended_l2=on disk.img x", "[qcow2]"},
		"qcow2 in xz":        {toQcow2 + "disk.img q; xz -0 --block-size=100000 <q >x", "[xz qcow2]"},
		"VHD":                {toVHD + "disk.img x", "[fixed VHD]"},
		"VHD in zip":         {toVHD + "disk.img v; zip -q x.zip v; mv x.zip x", "[zip fixed VHD]"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.sh(c.script)
			b.expect("x", b.raw)
			if got := fmt.Sprint(b.open("x").Formats); got != c.formats {
				t.Errorf("formats are %s, want %s", got, c.formats)
			}
			if name != "raw" {
				if _, err := container.OpenWritable(b.path("x")); !is[*container.ReadOnlyError](err) {
					t.Errorf("for writing: got %v", err)
				}
			}
		})
	}
}

func TestOtherFormatsAreNamedWithTheirCommand(t *testing.T) {
	const convert = "qemu-img convert -f raw disk.img x -O "
	for _, c := range []struct{ script, what, remedy string }{
		{convert + "qcow2 -o data_file=data", "external data file", "qemu-img"},
		{"qemu-img create -q -f qcow2 --object secret,id=s,data=word -o encrypt.format=aes,encrypt.key-secret=s x 1M", "encryption", "qemu-img"},
		{"tar cf y disk.img; tar cf x y", "tar file inside a tar file", "tar -x"},
		{"printf 'encrcdsa' | cat - disk.img | gzip >x", "encrypted DMG file packed with gzip", "gzip -dk FILE, then convert"},
		{"zip -q - disk.img | gzip >x", "zip file packed with gzip", "then unpack it with unzip"},
		{"gzip <disk.img | gzip | gzip >x", "gzip file packed with gzip", "gzip -dk"},
		{"zip -q -P word x.zip disk.img; mv x.zip x", "encryption", "unzip"},
		{"zstd -q --long=30 <disk.img >x", "window of more than 128 MiB", "--long"},
	} {
		t.Run(c.what, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.sh(c.script)
			err := b.refusal("x")
			if got, ok := errors.AsType[*container.UnsupportedError](err); !ok || !strings.Contains(got.What, c.what) || !strings.Contains(got.Remedy, c.remedy) {
				t.Errorf("got %#v from %v", got, err)
			}
			b.expectEntries(0)
		})
	}
}

// No tool here makes these, so file(1) vouches for their signatures.
func TestFormatsKnownByTheirHeaders(t *testing.T) {
	for _, c := range []struct{ header, description, format string }{
		{"EVF\x09\x0d\x0a\xff\x00", "EWF", "E01"},
		{"7z\xbc\xaf\x27\x1c", "7-zip", "7z"},
		{"Rar!\x1a\x07\x01\x00", "RAR", "RAR"},
		{"\x04\x22\x4d\x18", "LZ4", "LZ4"},
		{"LZIP\x01", "lzip", "lzip"},
	} {
		path := testimage.Blank(t, 4096)
		testimage.Patch(t, path, 0, []byte(c.header))
		if got := testenv.Run(t, "file", "--brief", path); !strings.Contains(got, c.description) {
			t.Errorf("file says %q, want %q", got, c.description)
		}
		if _, err := container.OpenWritable(path); !is[*container.UnsupportedError](err) || !strings.Contains(err.Error(), c.format) {
			t.Errorf("%s: got %v", c.format, err)
		}
	}
}

func TestATrailerCountsOnlyIfItDescribesTheWholeFile(t *testing.T) {
	b := newBench(t)
	b.sh(toVHD + "disk.img vhd")
	trailer := make([]byte, 512)
	copy(trailer, "koly\x00\x00\x00\x04\x00\x00\x02\x00")
	binary.BigEndian.PutUint64(trailer[0xD8:], uint64(len(b.raw)-100))
	binary.BigEndian.PutUint64(trailer[0xE0:], 100)
	for format, file := range map[container.Format][]byte{container.FixedVHD: b.read("vhd"), "DMG": slices.Concat(b.raw, trailer)} {
		alone, stored := container.Detect(bytes.NewReader(file)), container.Detect(bytes.NewReader(slices.Concat(b.raw, file)))
		if alone != format || stored != container.Raw {
			t.Errorf("%s is %q alone, and makes a disk that ends with it %q", format, alone, stored)
		}
	}
}
