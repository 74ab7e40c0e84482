package fat_test

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestEveryGeometryConforms(t *testing.T) {
	for _, g := range []struct {
		width, sector, perCluster int
		mebibytes                 int64
	}{
		{12, 512, 1, 2}, {12, 512, 8, 8}, {12, 1024, 2, 4}, {12, 4096, 128, 200},
		{16, 512, 1, 16}, {16, 512, 128, 1024}, {16, 2048, 4, 64}, {16, 4096, 1, 32},
		{32, 512, 1, 40}, {32, 512, 64, 4096}, {32, 1024, 16, 2048}, {32, 4096, 2, 600},
	} {
		t.Run(fmt.Sprintf("FAT%d_%dx%d", g.width, g.perCluster, g.sector), func(t *testing.T) {
			tree := testimage.PortableTree()
			path := testimage.FAT(t, g.mebibytes*testimage.MiB, tree, "-n", "CARD",
				"-F", strconv.Itoa(g.width), "-S", strconv.Itoa(g.sector), "-s", strconv.Itoa(g.perCluster))
			volumetest.Run(t, func(t testing.TB) volume.Volume { return openFile(t, path) }, tree)

			v := openFile(t, path)
			info := v.Info()
			uuid := strings.TrimSpace(testenv.Run(t, "blkid", "-p", "-o", "value", "-s", "UUID", path))
			if info.Format != fmt.Sprint("FAT", g.width) || info.BlockSize != g.sector*g.perCluster ||
				info.Label != "CARD" || info.UUID != uuid || info.Features != volume.FoldsCase {
				t.Errorf("%+v; blkid gives %q", info, uuid)
			}
			expectConditions(t, v)
			expectUsageOfFsck(t, v, path)
			expectMapsToImage(t, v, path, tree)
		})
	}
}

func expectUsageOfFsck(t *testing.T, v volume.Volume, path string) {
	t.Helper()
	var used, total int64
	_, err := fmt.Sscanf(regexp.MustCompile(`\d+/\d+ clusters`).FindString(testenv.Run(t, "fsck.fat", "-n", path)), "%d/%d", &used, &total)
	testenv.Check(t, err)
	size := int64(v.Info().BlockSize)
	want := volume.Usage{TotalBytes: total * size, FreeBytes: (total - used) * size, AvailableBytes: (total - used) * size}
	if got, err := v.Usage(); err != nil || got != want {
		t.Errorf("usage %+v, %v; want %+v", got, err, want)
	}
}

func expectMapsToImage(t *testing.T, v volume.Volume, path string, tree volumetest.Tree) {
	t.Helper()
	file, err := os.Open(path)
	testenv.Check(t, err)
	defer file.Close()
	for _, f := range tree {
		if f.Type != volume.Regular {
			continue
		}
		testenv.Check(t, v.Map(volumetest.Find(t, v, f.Path).Ref, f.Size/7, math.MaxInt64, func(e volume.Extent) bool {
			got := make([]byte, e.Length)
			if _, err := file.ReadAt(got, e.DiskOffset); err != nil || !bytes.Equal(got, f.Content(e.Offset, e.Length)) {
				t.Errorf("%s: the image differs at %+v, %v", f.Path, e, err)
			}
			return true
		}))
	}
}

// The file passes entry 2730, which lies across two blocks of a FAT12, and fills gaps on its way.
func TestFragmentedFilesConform(t *testing.T) {
	var fillers, tree volumetest.Tree
	for i := range 40 {
		f := testimage.File(fmt.Sprintf("%c%d", "KD"[i%2], i), 700*(i+1))
		if fillers = append(fillers, f); i%2 == 0 {
			tree = append(tree, f)
		}
	}
	path := testimage.FAT(t, 2*testimage.MiB, fillers, "-F", "12", "-s", "1")
	big := testimage.File("big", 1_500_000)
	testenv.Run(t, "mdel", "-i", path, "::D*")
	testenv.Run(t, "mcopy", "-m", "-i", path, testimage.WriteTree(t, volumetest.Tree{big})+"/big", "::")
	tree = append(tree, big)
	volumetest.Run(t, func(t testing.TB) volume.Volume { return openFile(t, path) }, tree)

	v, extents := openFile(t, path), 0
	testenv.Check(t, v.Map(volumetest.Find(t, v, "big").Ref, 0, big.Size, func(volume.Extent) bool { extents++; return true }))
	if want := strings.Count(testenv.Run(t, "mshowfat", "-i", path, "::big"), "<"); extents != want || want < 10 {
		t.Errorf("%d extents; mshowfat shows %d", extents, want)
	}
	expectMapsToImage(t, v, path, tree)
	expectUsageOfFsck(t, v, path)
}
