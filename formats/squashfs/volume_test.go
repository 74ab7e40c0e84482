package squashfs_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/formats/squashfs"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func read(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	testenv.Check(t, err)
	return data
}

func tryOpen(device disk.Device) (volume.Volume, error) {
	return squashfs.Open(disk.NewRegion(device, 0, device.Size(), nil), squashfs.Options{})
}

func open(t testing.TB, image []byte) volume.Volume {
	t.Helper()
	v, err := tryOpen(bytes.NewReader(image))
	testenv.Check(t, err)
	return v
}

func build(t testing.TB, tree volumetest.Tree, options ...string) []byte {
	t.Helper()
	return read(t, testimage.SquashFS(t, testimage.WriteTree(t, tree), options...))
}

// text describes a file that compresses, and whose lines all differ.
func text(path string, size int) volumetest.File {
	f := testimage.File(path, 0)
	var data []byte
	for i := 0; len(data) < size; i++ {
		data = fmt.Appendf(data, "line %d of %s\n", i, path)
	}
	f.Size, f.Chunks = int64(size), []volumetest.Chunk{{Data: data[:size]}}
	return f
}

func TestConformance(t *testing.T) {
	t.Parallel()
	whole := append(testimage.UnixTree(), text("text", 140_000), text("one block", 4096), testimage.Dir("indexed"))
	for i := range 200 {
		whole = append(whole, testimage.File(fmt.Sprintf("indexed/%0100d", i), 0))
	}
	small := volumetest.Tree{testimage.Dir("d"), text("d/text", 140_000), text("tail", 900), testimage.File("noise", 9000)}
	for options, tree := range map[string]volumetest.Tree{
		"-comp gzip": whole, "-comp lz4 -b 4096 -no-exports -always-use-fragments": whole,
		"-comp xz -Xdict-size 50%": small, "-comp zstd -b 1M": small, "-comp lzo -b 16K": small, "-comp lzma -b 64K -no-fragments": small,
		"-noI -noD -noF -b 8K -nopad": small, "-comp lz4 -Xhc -b 512K -no-sparse": small, "-Xcompression-level 1 -b 32K": small,
	} {
		t.Run(options, func(t *testing.T) {
			t.Parallel()
			image := build(t, tree, strings.Fields(options)...)
			volumetest.Run(t, func(t testing.TB) volume.Volume { return open(t, image) }, tree)
		})
	}
}

func expectContents(t *testing.T, v volume.Volume, f volumetest.File) {
	t.Helper()
	got := make([]byte, f.Size)
	if _, _, err := v.Read(volumetest.Find(t, v, f.Path).Ref, got, 0); err != nil || !bytes.Equal(got, f.Content(0, f.Size)) {
		t.Errorf("%s differs, or: %v", f.Path, err)
	}
}

// Each file has calls of one processor to one address, so that its filter wins.
func TestXZFilters(t *testing.T) {
	t.Parallel()
	const count = 2000
	calls := map[string]func(at int) []byte{
		"x86":     func(at int) []byte { return []byte{0xe8, byte(-at), byte(-at >> 8), 0xff, 0xff, 0x90, 0x90, 0x90} },
		"arm":     func(at int) []byte { return []byte{byte(-at / 4), byte(-at / 4 >> 8), 0xff, 0xeb} },
		"powerpc": func(at int) []byte { return []byte{0x4b, 0xff, byte(-at >> 8), byte(-at) | 1} },
	}
	for filter, call := range calls {
		var code []byte
		for range count {
			code = append(code, call(len(code))...)
		}
		f := testimage.File("code", 0)
		f.Size, f.Chunks = int64(len(code)), []volumetest.Chunk{{Data: code}}
		plain, filtered := build(t, volumetest.Tree{f}, "-comp", "xz", "-nopad"), build(t, volumetest.Tree{f}, "-comp", "xz", "-nopad", "-Xbcj", filter)
		if len(filtered) >= len(plain) {
			t.Errorf("the filter for %s was not used", filter)
		}
		// The options follow the superblock and a block's header. OpenWrt's have other fields.
		copy(filtered[98:], "\x00\x00\x09\x00\x90\x00\x40\x00")
		expectContents(t, open(t, filtered), f)
	}
}

func TestParentsAreFoundFromAHandleAlone(t *testing.T) {
	t.Parallel()
	tree := testimage.PortableTree()[10:16]
	for _, options := range [][]string{nil, {"-no-exports"}} {
		image := build(t, tree, options...)
		v := open(t, image)
		for _, dir := range []string{"boot", "boot/overlays", "boot/overlays/deep", "vacant"} {
			got, err := open(t, image).Lookup(volumetest.Find(t, v, dir).Ref, "..")
			if want := volumetest.Find(t, v, path.Dir(dir)); err != nil || got.Ref != want.Ref {
				t.Errorf("%v: the parent of %s is %+v, %v", options, dir, got, err)
			}
		}
	}
}

func TestAHandleNeverReachesAFileOfAnotherBuild(t *testing.T) {
	t.Parallel()
	options := []string{"-noI", "-noF", "-mkfs-time", "0", "-all-time", "0"}
	before, after := build(t, volumetest.Tree{testimage.File("public", 9)}, options...), build(t, volumetest.Tree{testimage.File("secret", 9)}, options...)
	if !bytes.Equal(before[:96], after[:96]) {
		t.Fatal("the superblocks differ")
	}
	old, rebuilt := open(t, before), open(t, after)
	if _, err := rebuilt.Attr(volumetest.Find(t, old, "public").Ref); !errors.Is(err, volume.ErrStale) || old.Info().Identity == rebuilt.Info().Identity {
		t.Errorf("the identities are equal, or: %v", err)
	}
}

// Clients keep these in their handles.
func TestRefsAreAStoredFormat(t *testing.T) {
	v := open(t, read(t, "testdata/sample.sqfs"))
	const want = "b99e1ddca45d633b {0 2835635338}"
	if got := fmt.Sprintf("%x %v", v.Info().Identity, volumetest.Find(t, v, "etc/banner").Ref); got != want {
		t.Errorf("got %s", got)
	}
}

func TestExtendedAttributes(t *testing.T) {
	v := open(t, read(t, "testdata/sample.sqfs"))
	const shared = "user.note=a value that is long enough to be shared"
	for path, want := range map[string]string{"hard": "user.note=hello", "etc/deep": shared, "etc": "user.b=1 " + shared, "link": ""} {
		ref, attributes := volumetest.Find(t, v, path).Ref, v.(volume.XattrReader)
		names, err := attributes.ListXattrs(ref)
		testenv.Check(t, err)
		for i, name := range names {
			value, err := attributes.Xattr(ref, name)
			testenv.Check(t, err)
			names[i] += "=" + string(value)
		}
		slices.Sort(names)
		if _, err := attributes.Xattr(ref, volume.XattrAccessACL); strings.Join(names, " ") != want || !errors.Is(err, volume.ErrNoXattr) {
			t.Errorf("%s has %q, and asking for an ACL gives %v", path, names, err)
		}
	}
}

// counter counts a device's reads.
type counter struct {
	*bytes.Reader
	reads int
}

func (c *counter) ReadAt(p []byte, off int64) (int, error) {
	c.reads++
	return c.Reader.ReadAt(p, off)
}

// With no cache, each block of the list that a read passes costs two reads of the device.
func TestALargeFileIsReadAtRandomWithoutItsWholeList(t *testing.T) {
	t.Parallel()
	const size, chunks = 96 << 20, 40
	f, random := testimage.File("large", 0), rand.New(rand.NewPCG(1, 1))
	f.Size, f.Chunks = size, nil
	for i := range int64(chunks) {
		f.Chunks = append(f.Chunks, volumetest.Chunk{Offset: (chunks-1-i)*(size/chunks) + random.Int64N(testimage.MiB), Data: testimage.Noise(fmt.Sprint(i), 3000)})
	}
	device := &counter{Reader: bytes.NewReader(build(t, volumetest.Tree{f}, "-b", "4096", "-comp", "lz4"))}
	v, err := squashfs.Open(disk.NewRegion(device, 0, device.Size(), disk.NewCache(1)), squashfs.Options{})
	testenv.Check(t, err)
	ref := volumetest.Find(t, v, "large").Ref
	for i, chunk := range f.Chunks {
		got := make([]byte, len(chunk.Data))
		device.reads = 0
		if _, _, err := v.Read(ref, got, chunk.Offset); err != nil || !bytes.Equal(got, chunk.Data) || i > 0 && device.reads > 10 {
			t.Fatalf("at %d: the data differ, or took %d reads, or: %v", chunk.Offset, device.reads, err)
		}
	}
}
