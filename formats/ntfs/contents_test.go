package ntfs_test

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const (
	dataAttribute     = 0x80
	initialisedSizeAt = 0x38
	compressRoot      = "setfattr -n system.ntfs_attrib_be -v 0x00000800 ."
)

func extentsOf(t *testing.T, v volume.Volume, path string) (all []volume.Extent) {
	t.Helper()
	testenv.Check(t, v.Map(volumetest.Find(t, v, path).Ref, 0, math.MaxInt64, func(e volume.Extent) bool {
		all = append(all, e)
		return true
	}))
	return all
}

func compressedImage(t *testing.T, tree volumetest.Tree, options ...string) string {
	image := testimage.NTFS(t, 16*mib, nil, options...)
	change(t, image, compressRoot)
	if tree != nil {
		testimage.MountNTFS(t, image, "compression", func(dir string) { testimage.CopyTree(t, tree, dir) })
	}
	return image
}

func TestLZNT1(t *testing.T) {
	tree := volumetest.Tree{
		fileOf("mixed", slices.Concat(prose(70_000), make([]byte, 300_000), testimage.Noise("", 200_000), prose(9000), testimage.Noise("", 9000))),
		fileOf("zeros last", append(prose(5000), make([]byte, 200_000)...)),
		testimage.File("noise", 65536+60_000), testimage.File("almost a unit", 65535),
	}
	for _, size := range []int{0, 100, 4095, 4096, 4097, 65536, 65537, 1_200_000} {
		tree = append(tree, fileOf(fmt.Sprint(size), prose(size)))
	}
	for _, cluster := range []string{"512", "4096"} {
		t.Run(cluster, func(t *testing.T) {
			t.Parallel()
			image := compressedImage(t, tree, "-c", cluster)
			conform(t, image, tree)
			v, disk, kinds := open(t, image), load(t, image), map[volume.ExtentKind]bool{}
			for _, e := range extentsOf(t, v, "mixed") {
				kinds[e.Kind] = true
				if e.Kind == volume.Stored && !bytes.Equal(disk[e.DiskOffset:][:e.Length], tree[0].Content(e.Offset, e.Length)) {
					t.Errorf("%+v holds other bytes", e)
				}
			}
			if attr := volumetest.Find(t, v, "1200000"); len(kinds) != 3 || attr.Used >= attr.Size {
				t.Errorf("kinds of extent %v, and %d bytes used of %d", kinds, attr.Used, attr.Size)
			}
		})
	}
}

func TestBytesPastTheInitialisedSizeAreZeros(t *testing.T) {
	tree := volumetest.Tree{fileOf("file", prose(200_000))}
	want := slices.Concat(prose(200_000)[:70_001], make([]byte, 129_999))
	for kind, image := range map[volume.ExtentKind]string{volume.Stored: testimage.NTFS(t, 4*mib, tree), volume.Inline: compressedImage(t, tree)} {
		editData(t, image, "file", func(a []byte) { le.PutUint64(a[initialisedSizeAt:], 70_001) })
		if testenv.Run(t, "ntfscat", image, "file") != string(want) {
			t.Error("ntfscat reads other bytes")
		}
		v := open(t, image)
		expectContents(t, v, "file", want)
		for _, e := range extentsOf(t, v, "file") {
			if isValid := e.Offset < 70_001; isValid && (e.Kind != kind || e.Offset+e.Length > 70_001) || !isValid && e.Kind != volume.Hole {
				t.Errorf("extent %+v", e)
			}
		}
	}
}

func TestALastUnitWithoutPaddingOrWithOldBytesAfterIt(t *testing.T) {
	const runsAt = 0x48
	image := compressedImage(t, volumetest.Tree{fileOf("unpadded", prose(20_000)), fileOf("slack", prose(4096))})
	editData(t, image, "unpadded", func(a []byte) { clear(a[runsAt+1+a[runsAt]&0xF+a[runsAt]>>4:]) })
	start := firstStored(t, image, numberOf(t, image, "slack"))
	end := start + 3 + int64(le.Uint16(load(t, image)[start:])&0xFFF)
	testimage.Patch(t, image, end, bytes.Repeat([]byte{0xFF}, 20))
	expectContents(t, open(t, image), "unpadded", prose(20_000))
	expectContents(t, open(t, image), "slack", prose(4096))

	// Any two digits look like the header of a short chunk.
	plain := volumetest.Tree{fileOf("plain", prose(20_000)), fileOf("digits", bytes.Repeat([]byte("0"), 20_000))}
	image = testimage.NTFS(t, 4*mib, plain)
	for _, f := range plain {
		editData(t, image, f.Path, func(a []byte) { a[0x0C], a[0x22] = 1, 4 })
		expectContents(t, open(t, image), f.Path, f.Content(0, f.Size))
	}
}

func TestACompressedFileThatStatesNoUnit(t *testing.T) {
	tree := volumetest.Tree{fileOf("file", prose(200_000))}
	image := compressedImage(t, tree)
	editData(t, image, "file", func(a []byte) { a[0x22] = 0 })
	expectContents(t, open(t, image), "file", prose(200_000))

	// Windows compresses nothing in clusters of over 4 KiB, whatever the flag says.
	image = testimage.NTFS(t, 16*mib, tree, "-c", "8192")
	editData(t, image, "file", func(a []byte) { a[0x0C] = 1 })
	expectContents(t, open(t, image), "file", prose(200_000))
}

func TestAHugeSparseFile(t *testing.T) {
	huge := testimage.Node("huge", volume.Regular, 0o644)
	huge.Size, huge.Chunks = 1<<40+3, []volumetest.Chunk{{Offset: 5 << 30, Data: prose(9000)}, {Offset: 1 << 40, Data: []byte("end")}}
	conform(t, testimage.NTFS(t, 4*mib, volumetest.Tree{huge}), volumetest.Tree{huge})
}

func TestSizesComeFromTheFileAndNotFromItsName(t *testing.T) {
	tree := volumetest.Tree{testimage.File("stale", 5000)}
	image := testimage.NTFS(t, 2*mib, tree)
	disk, name, patched := load(t, image), wide("stale"), 0
	for at := range disk {
		if bytes.HasPrefix(disk[at:], name) {
			testimage.Patch(t, image, int64(at)-0x42+0x10, make([]byte, 0x28))
			patched++
		}
	}
	if conform(t, image, tree); patched < 2 {
		t.Errorf("%d copies of the name were found", patched)
	}
}
