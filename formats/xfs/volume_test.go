package xfs_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/formats/xfs"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const imageSize = 64 * testimage.MiB

func open(t testing.TB, image string) volume.Volume {
	t.Helper()
	v, err := xfs.Open(testimage.Region(t, image, nil), xfs.Options{})
	testenv.Check(t, err)
	return v
}

// folder is a directory of empty files.
func folder(name string, files int) volumetest.Tree {
	tree := volumetest.Tree{testimage.Dir(name)}
	for i := range files {
		tree = append(tree, testimage.File(fmt.Sprintf("%s/File-%d", name, i), 0))
	}
	return tree
}

func TestConformance(t *testing.T) {
	t.Parallel()
	for _, options := range []string{
		"",
		"-m bigtime=0,reflink=0,finobt=0,inobtcount=0 -i sparse=0 -b size=1024",
		"-m rmapbt=1 -i nrext64=1,size=2048 -s size=4096 -n size=16384",
		"-b size=65536 -d size=256m,file",
		"-m crc=0 -b size=512",
		"-m crc=0 -n ftype=0 -l version=1",
		"-n version=ci",
	} {
		t.Run(options, func(t *testing.T) {
			t.Parallel()
			tree := testimage.ForPrototype(slices.Concat(testimage.UnixTree(), folder("block", 30)))
			if strings.Contains(options, "=ci") {
				tree = slices.DeleteFunc(tree, func(f volumetest.File) bool { return strings.Contains(f.Path, "ü") })
			}
			image := testimage.XFS(t, imageSize, tree, strings.Fields(options)...)
			if conditions := open(t, image).Info().Conditions; len(conditions) > 0 {
				t.Errorf("a new volume has the conditions %v", conditions)
			}
			volumetest.Run(t, func(t testing.TB) volume.Volume { return open(t, image) }, tree)
		})
	}
}
