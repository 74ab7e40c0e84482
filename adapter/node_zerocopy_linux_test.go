package adapter_test

import (
	"bytes"
	"errors"
	"math/bits"
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk/container"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestLendGivesWhatReadWouldOrNothing(t *testing.T) {
	if bits.UintSize < 64 {
		t.Skip("nothing is lent on a 32-bit host")
	}
	const size, off, length = 1 << 20, 1001, 600_000
	content := testimage.Noise("lent", size)
	// The indirect blocks that mke2fs puts among the data cut the file into pieces.
	volume := testimage.Ext(t, 4<<20, volumetest.Tree{testimage.File("file", size)}, "-t", "ext2", "-b", "1024")
	path := testimage.Partitioned(t, "dos", volume)
	image, err := adapter.Open(path, adapter.Options{Writable: true})
	testenv.Check(t, err)
	defer image.Close()
	var exports adapter.Exports
	var root adapter.Caller
	testenv.Check(t, exports.Add("x", image))
	top, err := exports.List()[1].Root()
	testenv.Check(t, err)
	file, err := top.Lookup(&root, "file")
	testenv.Check(t, err)
	for _, at := range []int64{0, 2 * size} {
		_, err = file.Write(&root, content, at, adapter.Stable)
		testenv.Check(t, err)
	}

	lend := func(off int64, take int) (got []byte, pieces int, lent bool) {
		got = make([]byte, length)
		lent, err := file.Lend(&root, got, off, func(offered [][]byte) int {
			pieces = len(offered)
			return copy(got[:take], bytes.Join(offered, nil))
		})
		testenv.Check(t, err)
		return got, pieces, lent
	}
	if dropFromCache(t, path) {
		if _, _, lent := lend(off, 0); lent {
			t.Error("lent bytes that are not in the host's cache")
		}
	}
	// After a miss it leaves some reads to the host's read-ahead.
	_, _, err = file.Read(&root, make([]byte, size), 0)
	testenv.Check(t, err)
	for range 128 {
		lend(off, length)
	}
	for _, take := range []int{0, 1, 12*1024 - off, 300_000, length} {
		if got, pieces, lent := lend(off, take); !lent || pieces < 3 || !bytes.Equal(got, content[off:][:length]) {
			t.Errorf("with %d bytes taken: lent %v in %d pieces, or the bytes are wrong", take, lent, pieces)
		}
	}
	for what, at := range map[string]int64{"a hole": size - off, "the end": 3*size - off} {
		if _, pieces, lent := lend(at, 0); lent || pieces > 0 {
			t.Errorf("lent across %s", what)
		}
	}
}

func TestAReadOnlyImageIsLent(t *testing.T) {
	if bits.UintSize < 64 {
		t.Skip("nothing is lent on a 32-bit host")
	}
	const size, off, length = 1 << 20, 1001, 600_000
	tree, content := volumetest.Tree{testimage.File("file", size)}, testimage.Noise("file", size)
	iso := testimage.ISO(t, tree, "-R")
	testenv.Run(t, "gzip", "-1k", iso)
	testenv.Run(t, "qemu-img", "convert", "-O", "qcow2", iso, iso+".qcow2")
	for _, path := range []string{
		iso, iso + ".gz", iso + ".qcow2",
		testimage.Ext(t, 4<<20, tree, "-t", "ext4"), testimage.HFSPlus(t, tree), testimage.NTFS(t, 8<<20, tree), testimage.XFS(t, 32<<20, tree),
	} {
		file := serveWith(t, path, adapter.Options{Container: container.Options{Cache: container.Cache(t.TempDir())}}).node("/file")
		got := make([]byte, size)
		_, _, err := file.Read(root, got, 0) // This brings it into the host's cache.
		testenv.Check(t, err)
		clear(got)
		lent, err := file.Lend(root, got[:length], off, func(offered [][]byte) int { return copy(got, bytes.Join(offered, nil)) })
		if !lent || err != nil || !bytes.Equal(got[:length], content[off:][:length]) {
			t.Errorf("%s (%s): lent %v, %v, or the bytes are wrong", path, file.Export().Info().Format, lent, err)
		}
	}
}

// dropFromCache reports whether it could: not every file system drops its cache when asked.
func dropFromCache(t *testing.T, path string) bool {
	t.Helper()
	host, err := os.Open(path)
	testenv.Check(t, err)
	defer host.Close()
	var where unix.Statfs_t
	testenv.Check(t, errors.Join(unix.Statfs(path, &where), host.Sync(), unix.Fadvise(int(host.Fd()), 0, 0, unix.FADV_DONTNEED)))
	return where.Type == unix.EXT4_SUPER_MAGIC
}
