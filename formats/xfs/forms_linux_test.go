package xfs_test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func shell(t *testing.T, dir, script string) {
	t.Helper()
	testenv.Run(t, "bash", "-euc", `cd "$0"; `+script, dir)
}

// colliding gives names that all have one hash, as "0a" and "1\xe1" do.
func colliding(i int) (name string) {
	for bit := range 11 {
		name += []string{"0a", "1\xe1"}[i>>bit&1]
	}
	return name
}

// scatter writes every other block of a new file.
func scatter(t *testing.T, path string, extents, blockSize int) {
	file, err := os.Create(path)
	testenv.Check(t, err)
	defer file.Close()
	testenv.Check(t, file.Truncate(int64(2*extents*blockSize)))
	for i := range extents {
		_, err := file.WriteAt([]byte(fmt.Sprint(i)), int64(2*i*blockSize))
		testenv.Check(t, err)
	}
}

// makeEveryForm fills a volume with blocks of 1 KiB. Scale is the count of entries in its large structures.
func makeEveryForm(t *testing.T, dir string, scale int) {
	shell(t, dir, `echo 'Hello from XFS.' >hello.txt; seq 2000 >plain; touch attributes remote
		fallocate -l 20000 reserved; echo middle | dd of=reserved bs=1 seek=9000 conv=notrunc
		echo end | dd of=huge bs=1 seek=$((2**63 - 10)); touch -d 1910-01-01 plain; touch -d 2400-01-01 huge
		ln -s plain link; ln -s $(printf %01023d 7) long-link; mknod device c 300 70000; mkfifo pipe`)
	testenv.Check(t, os.WriteFile(dir+"/target", nil, 0o600))
	for name, count := range map[string]int{"short": 3, "block": 30, "leaf": 200, "node": scale} {
		testenv.Check(t, os.Mkdir(filepath.Join(dir, name), 0o755))
		for i := range count {
			testenv.Check(t, os.Link(dir+"/target", filepath.Join(dir, name, colliding(i))))
		}
	}
	for i := 100; i < scale/4; i++ {
		testenv.Check(t, os.Remove(filepath.Join(dir, "node", colliding(i))))
	}
	for i := range scale / 8 {
		testenv.Check(t, unix.Setxattr(dir+"/attributes", "user."+colliding(i), []byte(fmt.Sprintf("%0100d", i)), 0))
	}
	testenv.Check(t, unix.Setxattr(dir+"/remote", "trusted.long", []byte(strings.Repeat("value", scale*6)), 0))
	testenv.Check(t, unix.Setxattr(dir+"/plain", volume.XattrAccessACL, aclFor(2).Encode(), 0))
	testenv.Check(t, unix.Setxattr(dir+"/short", volume.XattrDefaultACL, aclFor(20).Encode(), 0))
	scatter(t, dir+"/scattered", scale/20, 1024)
}

func TestEveryFormThatLinuxWrites(t *testing.T) {
	t.Parallel()
	image := testimage.XFS(t, imageSize, nil, "-b", "size=1024", "-i", "nrext64=1")
	testimage.MountXFS(t, image, "", func(dir string) {
		makeEveryForm(t, dir, 2000)
		scatter(t, dir+"/deep", 2500, 1024)
		shell(t, dir, `cp --reflink=always deep clone; echo changed | dd of=clone bs=1 seek=4096 conv=notrunc`)
	})
	expectForm(t, image, "deep", "bmbt.level = 2")
	testenv.Run(t, "xfs_db", "-x", "-c", "uuid 01234567-89ab-cdef-0123-456789abcdef", "-c", "label renamed", image)
	v := open(t, image)
	if info := v.Info(); info.UUID != "01234567-89ab-cdef-0123-456789abcdef" || info.Label != "renamed" || len(info.Conditions) > 0 {
		t.Errorf("got %+v", info)
	}
	expectView(t, v, linuxView(t, image))
	if _, err := v.Lookup(volumetest.Find(t, v, "node").Ref, colliding(101)); !errors.Is(err, volume.ErrNotExist) {
		t.Errorf("a removed name gives %v", err)
	}
	var kinds []string
	testenv.Check(t, v.Map(volumetest.Find(t, v, "reserved").Ref, 0, math.MaxInt64, func(e volume.Extent) bool {
		kinds = append(kinds, fmt.Sprint(e.Kind == volume.Stored, e.Reserved))
		return true
	}))
	if want := []string{"false true", "true false", "false true"}; !slices.Equal(kinds, want) {
		t.Errorf("stored and reserved are %q, want %q", kinds, want)
	}
}

// expectForm makes sure that a test has made what it is about.
func expectForm(t *testing.T, image, path, want string) {
	t.Helper()
	if got := testenv.Run(t, "xfs_db", "-r", "-c", "path /"+path, "-c", "print", "-c", "bmap", image); !strings.Contains(got, want) {
		t.Errorf("%s lacks %q:\n%s", path, want, got)
	}
}

// With only short runs free, a directory block is in several pieces, and chunks of inodes are sparse.
func TestAFragmentedVolume(t *testing.T) {
	t.Parallel()
	image := testimage.XFS(t, imageSize, nil, "-b", "size=4096", "-n", "size=65536", "-m", "reflink=0,finobt=0,inobtcount=0,rmapbt=0")
	var want []string
	var replayed string
	testimage.MountXFS(t, image, "", func(dir string) {
		const teeth, tooth = 300, 8 << 12
		shell(t, dir, fmt.Sprintf(`xfs_io -xc 'resblks 0' .; mkdir pieces; fallocate -l %d comb; touch fill; at=0
			for size in 4096 256 16 4; do while fallocate -o ${at}k -l ${size}k fill; do at=$((at + size)); done; done`, 2*teeth*tooth))
		comb, err := os.OpenFile(dir+"/comb", os.O_RDWR, 0)
		testenv.Check(t, err)
		defer comb.Close()
		testenv.Check(t, comb.Truncate((2*teeth-1)*tooth))
		for i := range int64(teeth) {
			testenv.Check(t, unix.Fallocate(int(comb.Fd()), unix.FALLOC_FL_KEEP_SIZE|unix.FALLOC_FL_PUNCH_HOLE, 2*i*tooth, tooth))
		}
		testenv.Check(t, syncFolder(dir))
		shell(t, dir, "touch pieces/{1..200}")
		for i := range 1000 {
			testenv.Check(t, os.Link(dir+"/pieces/1", fmt.Sprintf("%s/pieces/%0250d", dir, i)))
		}
		// Linux fails to recover such blocks, so the judge is the volume while it is mounted.
		testenv.Check(t, syncFolder(dir))
		want, replayed = folderView(t, dir), copyOf(t, image)
	})
	expectForm(t, image, "pieces", "count 8 ")
	expectView(t, open(t, image), want)
	expectView(t, open(t, replayed), want)
}

func TestInodeNumbersBeyond32Bits(t *testing.T) {
	t.Parallel()
	image := testimage.XFS(t, 5<<40, nil, "-l", "size=16m", "-K")
	tree := testimage.UnixTree()
	var want unix.Statfs_t
	testimage.MountXFS(t, image, "", func(dir string) {
		testenv.Run(t, "cp", "-a", testimage.WriteTree(t, tree)+"/.", dir)
		shell(t, dir, `chattr +i secret; chattr +a readme; sync -f .`)
		testenv.Check(t, unix.Statfs(dir, &want))
	})
	v := open(t, image)
	if !slices.ContainsFunc(tree, func(f volumetest.File) bool { return volumetest.Find(t, v, f.Path).FileID > math.MaxUint32 }) {
		t.Error("every number is small")
	}
	if a, b := volumetest.Find(t, v, "secret").Flags, volumetest.Find(t, v, "readme").Flags; a != volume.Immutable || b != volume.AppendOnly {
		t.Errorf("the flags are %v and %v", a, b)
	}
	if got, err := v.Usage(); err != nil || got.TotalBytes != int64(want.Blocks)<<12 || got.TotalNodes-got.FreeNodes != want.Files-want.Ffree {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	volumetest.Run(t, func(t testing.TB) volume.Volume { return open(t, image) }, tree)
}

func TestHandlesOfRemovedFilesAreStale(t *testing.T) {
	t.Parallel()
	tree := folder("gone", 300)
	image := testimage.XFS(t, imageSize, tree)
	var refs []volume.Ref
	for v, i := open(t, image), 0; i < len(tree); i++ {
		refs = append(refs, volumetest.Find(t, v, tree[i].Path).Ref)
	}
	testimage.MountXFS(t, image, "", func(dir string) {
		unlinked, err := os.Open(dir + "/gone/File-7")
		testenv.Check(t, err)
		defer unlinked.Close()
		shell(t, dir, `rm -r gone; sync -f .; touch new{1..20}`)
		testimage.CrashXFS(t, dir, true)
	})
	for _, state := range []string{"in the log", "in place"} {
		v := open(t, image)
		for _, ref := range refs {
			if attr, err := v.Attr(ref); !errors.Is(err, volume.ErrStale) {
				t.Fatalf("with the removal %s, %+v gives %+v, %v", state, ref, attr, err)
			}
		}
		testimage.MountXFS(t, image, "", func(string) {})
	}
}
