package container_test

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

// with is [bench.sh] for a script that needs a further tool.
func (b *bench) with(tool, script string) {
	b.Helper()
	testenv.Tool(b, tool)
	b.sh(script)
}

func (b *bench) expectFormats(name, want string) {
	b.Helper()
	d := b.open(name)
	defer d.Close()
	if got := fmt.Sprint(d.Formats); got != want {
		b.Errorf("the formats of %s are %s, want %s", name, got, want)
	}
}

func (b *bench) expectMessage(name, want string) {
	b.Helper()
	if err := b.refusal(name); !strings.Contains(err.Error(), want) {
		b.Errorf("%s: got %v, want %q", name, err, want)
	}
}

func TestTheImageInATar(t *testing.T) {
	const (
		long = `d=$(printf %090d 0)/$(printf %060d 0); mkdir -p $d; mv disk.img $d; `
		ovf  = "echo '<Envelope/>' >a.ovf; echo 'SHA1(a.ovf)= 0' >a.mf; "
		vmdk = "qemu-img convert -f raw -O vmdk disk.img a.vmdk -o subformat="
	)
	for name, c := range map[string]struct {
		script, formats string
		copies          int
	}{
		"GNU":                {long + "ln -s x link; tar cf x link $d", "[tar]", 0},
		"incremental":        {long + "tar -g snapshot -cf x $d; tar rf x snapshot", "[tar]", 0},
		"ustar":              {long + "tar --format=ustar -cf x $d", "[tar]", 0},
		"pax":                {long + "tar --format=pax --pax-option=comment=global -cf x $d", "[tar]", 0},
		"appended to":        {"mv disk.img new; yes | head -c 99999 >disk.img; tar cf x ./disk.img; mv new disk.img; tar rf x disk.img", "[tar]", 0},
		"with no end":        {"tar -b1 -cf - disk.img | head -c -1024 >x", "[tar]", 0},
		"gzip":               {"tar czf x disk.img", "[gzip tar]", 1},
		"bzip2":              {"tar cf - disk.img | bzip2 -1 >x", "[bzip2 tar]", 1},
		"zstd":               {"tar cf - disk.img | zstd -q >x", "[zstd tar]", 1},
		"xz in blocks":       {"tar cf - disk.img | xz -0 --block-size=1MiB >x", "[xz tar]", 1},
		"in a zip":           {"tar cf a.ova disk.img; echo hi >README; zip -q - README a.ova >x", "[zip tar]", 1},
		"a packed member":    {"xz -0 disk.img; echo hi >README; tar cf x README disk.img.xz", "[tar xz]", 1},
		"a fixed VHD":        {toVHD + "disk.img v; tar cf x v", "[tar fixed VHD]", 0},
		"a Vagrant box":      {toQcow2 + "disk.img box.img; echo {} >metadata.json; tar czf x ./metadata.json ./box.img", "[gzip tar qcow2]", 1},
		"a chain":            {"mkdir d; mv disk.img d; qemu-img create -q -f qcow2 -b disk.img -F raw d/top; tar cf x d", "[tar qcow2]", 0},
		"an OVA":             {ovf + vmdk + "streamOptimized; tar --format=ustar -cf x a.ovf a.vmdk a.mf", "[tar VMDK]", 0},
		"a gzipped OVA disk": {ovf + vmdk + "streamOptimized; gzip a.vmdk; tar cf x a.ovf a.vmdk.gz a.mf", "[tar gzip VMDK]", 1},
		"an OVA in chunks":   {ovf + vmdk + "streamOptimized; split -d -a9 -b50000 a.vmdk a.vmdk.; tar cf x a.ovf a.vmdk.0*", "[tar split VMDK]", 0},
		"a sparse extent":    {vmdk + "twoGbMaxExtentSparse; tar czf x a*.vmdk", "[gzip tar VMDK]", 1},
		"a flat extent":      {vmdk + "monolithicFlat; tar cSf x a*.vmdk", "[tar VMDK]", 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.sh(c.script + "; rm -f disk.img *.vmdk")
			b.expect("x", b.raw)
			b.expectFormats("x", c.formats)
			for _, entry := range b.expectEntries(c.copies) {
				if entry.Source != b.open("x").Files[0] {
					t.Errorf("the copy is listed as %+v", entry)
				}
			}
			if _, err := container.OpenWritable(b.path("x")); !is[*container.ReadOnlyError](err) {
				t.Errorf("for writing: got %v", err)
			}
		})
	}
}

func TestASparseMemberKeepsItsHoles(t *testing.T) {
	// That is more runs than a header holds, or a block of the map, and more bytes than octal can count.
	const size, runs, stride, length = 9 << 30, 70, 128<<20 + 8192, 5000
	for _, command := range []string{
		"tar --format=oldgnu -cSzf", "tar --format=gnu -cSf", "tar --format=pax --sparse-version=0.0 -cSf",
		"tar --format=pax --sparse-version=0.1 -cSf", "tar --format=pax --sparse-version=1.0 -cSzf", "bsdtar -czf",
	} {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			b := newBench(t)
			b.write("disk.raw", nil)
			testenv.Check(t, os.Truncate(b.path("disk.raw"), size))
			for i := range int64(runs) {
				testimage.Patch(t, b.path("disk.raw"), (i+1)*stride, testimage.Noise(fmt.Sprint(i), length))
			}
			b.with(strings.Fields(command)[0], "echo hi >README; "+command+" x disk.raw README")
			d := b.open("x")
			for i := range int64(runs) {
				want := append(append(make([]byte, 20_000), testimage.Noise(fmt.Sprint(i), length)...), make([]byte, 20_000)...)
				got := bytes.Repeat([]byte{0xEE}, len(want))
				if _, err := d.ReadAt(got, (i+1)*stride-20_000); err != nil || !bytes.Equal(got, want) {
					t.Fatalf("run %d differs: %v", i, err)
				}
				if next := d.NextData(i*stride + mib); next > (i+1)*stride || next < (i+1)*stride-mib {
					t.Fatalf("run %d is said to start at %d", i, next)
				}
			}
			if d.Size() != size || d.NextData(runs*stride+mib) != size {
				t.Errorf("it has %d bytes, with data at %d", d.Size(), d.NextData(runs*stride+mib))
			}
			if strings.Contains(command, "z") {
				if entry := b.expectEntries(1)[0]; entry.Stored > 8*mib {
					t.Errorf("the copy takes %d bytes", entry.Stored)
				}
				b.options.MaxSize = size - 1
				b.expectRefusal("x", container.ErrTooLarge)
			}
		})
	}
}

func TestChoosingAMemberOfATar(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	other := sampleDisk("other")
	b.write("other.img", other)
	b.sh("tar cf two.tar ./disk.img other.img; gzip -k two.tar disk.img; zip -q two.zip two.tar; mkdir d; tar cf empty.tar d")
	b.expectRefusal("empty.tar", disk.ErrEmpty)
	b.expectMessage("two.zip", "a tar file with no single image inside a zip file")
	for _, name := range []string{"two.tar", "two.tar.gz"} {
		b.options.Member = ""
		b.expectMessage(name, `any of "./disk.img" "other.img"`)
		stamps := map[string]bool{}
		for member, want := range map[string][]byte{"disk.img": b.raw, "other.img": other} {
			b.options.Member = member
			b.expect(name, want)
			stamps[b.open(name).Stamp] = true
		}
		if len(stamps) != 2 {
			t.Errorf("the members of %s have one stamp", name)
		}
		b.options.Member = "nope"
		b.expectMessage(name, `no member "nope"`)
	}
	b.expectRefusal("disk.img.gz", container.ErrNotZip)
	b.expectEntries(2)
}

func TestAMemberReachesOnlyItsOwnFolderInTheTar(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.options.Member = "d/top"
	for backing, want := range map[string]error{
		"disk.img": fs.ErrNotExist, "link": fs.ErrNotExist, "top": container.ErrLongChain,
		"../disk.img": container.ErrOutsideFolder, "sub/disk.img": container.ErrOutsideFolder, b.path("disk.img"): container.ErrOutsideFolder,
	} {
		b.sh("mkdir -p d/sub; cp disk.img d/sub; ln -sf ../disk.img d/link; qemu-img create -q -u -f qcow2 -F raw -b " + backing + " d/top 1M; tar cf x disk.img d")
		b.expectRefusal("x", want)
	}
}

func TestADamagedOrHugeTarIsRefused(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	b.sh("echo hi >README; tar cf x README disk.img")
	whole := b.read("x")
	flipped := bytes.Clone(whole)
	flipped[1024] ^= 1
	for _, damaged := range [][]byte{flipped, whole[:len(whole)/2], whole[:1100]} {
		b.write("x", damaged)
		if err := b.refusal("x"); !is[*container.DamagedError](err) {
			t.Errorf("%d bytes: got %v", len(damaged), err)
		}
	}
	b.write("x", bytes.Repeat(whole[:1024], 20_001))
	b.expectMessage("x", "more than 20000 headers")

	for _, extents := range []string{"0,2,1,2", "0,5", "98,4", "0,4,9", "0,-4"} {
		var file bytes.Buffer
		w := tar.NewWriter(&file)
		// The library keeps records of that name to itself.
		testenv.Check(t, w.WriteHeader(&tar.Header{Name: "a", Size: 4, PAXRecords: map[string]string{"GNU.spars_.map": extents, "GNU.spars_.size": "100"}}))
		_, err := w.Write([]byte("data"))
		testenv.Check(t, errors.Join(err, w.Close()))
		b.write("x", bytes.ReplaceAll(file.Bytes(), []byte("spars_"), []byte("sparse")))
		b.expectMessage("x", "does not fit")
	}
}

func TestADeflate64Zip(t *testing.T) {
	t.Parallel()
	b := newBench(t)
	// The far matches need the larger window, and the noise is stored.
	far := testimage.Noise("far", 60_000)
	copy(b.raw[200_000:], bytes.Repeat(far, 3))
	copy(b.raw[400_000:], bytes.Repeat(far[:40_000], 3))
	b.write("disk.img", b.raw)
	b.with("7zz", "7zz a -tzip -mm=Deflate64 x.zip disk.img >/dev/null")
	whole := b.read("x.zip")
	if method := whole[8]; method != 9 || len(whole) > 200_000 {
		t.Fatalf("the zip has method %d and %d bytes", method, len(whole))
	}
	b.expect("x.zip", b.raw)
	whole[len(whole)/2] ^= 1
	b.write("x.zip", whole)
	if err := b.refusal("x.zip"); !is[*container.DamagedError](err) {
		t.Errorf("got %v", err)
	}
}
