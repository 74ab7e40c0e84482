// Package testimage makes disk images for tests with the standard tools, never with our own code.
package testimage

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// MiB is the unit of most image sizes.
const MiB = 1 << 20

// Blank makes a sparse file of zeros, and returns its path.
func Blank(t testing.TB, size int64) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk.img")
	testenv.Check(t, os.WriteFile(path, nil, 0o644))
	testenv.Check(t, os.Truncate(path, size))
	return path
}

// Ext makes an image of the tree with mke2fs, which also gets the options, such as "-t", "ext4".
func Ext(t testing.TB, size int64, tree volumetest.Tree, options ...string) string {
	t.Helper()
	path := Blank(t, size)
	testenv.Run(t, "mke2fs", slices.Concat([]string{"-q", "-F", "-d", WriteTree(t, tree)}, options, []string{path})...)
	return path
}

// FAT makes an image with mkfs.fat, which gets the options, and fills it with mcopy. Times are UTC.
func FAT(t testing.TB, size int64, tree volumetest.Tree, options ...string) string {
	t.Helper()
	path := Blank(t, size)
	testenv.Run(t, "mkfs.fat", slices.Concat(options, []string{path})...)
	source := WriteTree(t, tree)
	var top []string
	for _, f := range tree {
		if !strings.Contains(f.Path, "/") {
			top = append(top, filepath.Join(source, f.Path))
		}
	}
	if len(top) > 0 {
		testenv.Run(t, "mcopy", slices.Concat([]string{"-i", path, "-s", "-m", "-Q"}, top, []string{"::"})...)
	}
	return path
}

// Partitioned puts images, in order, into a disk that sfdisk labels "dos" or "gpt". Every partition
// gets the Linux type, whatever it holds.
func Partitioned(t testing.TB, label string, images ...string) string {
	t.Helper()
	script, at := "label: "+label+"\n", int64(MiB)
	path := Blank(t, 0)
	for _, image := range images {
		data, err := os.ReadFile(image)
		testenv.Check(t, err)
		script += fmt.Sprintf("start=%d, size=%d\n", at/512, len(data)/512)
		for piece := range slices.Chunk(data, MiB) {
			if len(bytes.TrimLeft(piece, "\x00")) > 0 {
				Patch(t, path, at, piece)
			}
			at += MiB
		}
	}
	testenv.Check(t, os.Truncate(path, at+MiB))
	testenv.RunWithInput(t, script, "sfdisk", "-q", "--no-tell-kernel", "--wipe-partitions", "never", path)
	return path
}

// Patch overwrites bytes of an image.
func Patch(t testing.TB, path string, off int64, data []byte) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	testenv.Check(t, err)
	_, err = file.WriteAt(data, off)
	testenv.Check(t, err)
	testenv.Check(t, file.Close())
}

// Region opens a whole image until the test ends. The cache may be nil.
func Region(t testing.TB, path string, cache *disk.Cache) *disk.Region {
	t.Helper()
	file, err := disk.Open(path)
	testenv.Check(t, err)
	t.Cleanup(func() { _ = file.Close() })
	return disk.NewRegion(file, 0, file.Size(), cache)
}
