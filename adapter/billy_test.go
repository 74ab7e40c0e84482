package adapter_test

import (
	"errors"
	"io/fs"
	"os"
	"testing"
	"testing/fstest"
	"testing/iotest"
	"testing/synctest"

	"github.com/go-git/go-billy/v5"
	"github.com/go-git/go-billy/v5/helper/iofs"
	"github.com/go-git/go-billy/v5/util"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestFilesystemMatchesTheHostsViewOfTheSource(t *testing.T) {
	source := testimage.WriteTree(t, testimage.UnixTree())
	image := testimage.Blank(t, 8*mib)
	testenv.Run(t, "mke2fs", "-q", "-d", source, image)
	tree, seen := adapter.NewFilesystem(serve(t, image).image.Partitions[0].Volume), 0
	testenv.Check(t, util.Walk(tree, "/", func(path string, got fs.FileInfo, err error) error {
		if err != nil || path == "/" || path == "/lost+found" {
			return err
		}
		seen++
		want, err := os.Lstat(source + path)
		testenv.Check(t, err)
		if got.Name() != want.Name() || got.Mode() != want.Mode() || !got.ModTime().Equal(want.ModTime()) || !want.IsDir() && got.Size() != want.Size() {
			t.Errorf("%s: got %s, want %s", path, fs.FormatFileInfo(got), fs.FormatFileInfo(want))
		}
		if want.Mode().IsRegular() && want.Size() < 100_000 {
			content, err := os.ReadFile(source + path)
			testenv.Check(t, err)
			file, err := tree.Open(path)
			testenv.Check(t, err)
			return errors.Join(iotest.TestReader(file, content), file.Close())
		}
		return nil
	}))
	if want := len(testimage.UnixTree()); seen != want {
		t.Errorf("walked %d nodes, want %d", seen, want)
	}
}

func TestChrootHoldsDotsAndLinksIn(t *testing.T) {
	tree := serve(t, card).tree()
	etc, err := tree.Chroot("p2/etc")
	testenv.Check(t, err)
	if _, err := etc.Stat("/../../hostname"); err != nil || etc.Root() != "/p2/etc" {
		t.Errorf("root %q, %v", etc.Root(), err)
	}
	if _, err := etc.Lstat("/../name"); !os.IsNotExist(err) {
		t.Errorf("got %v for a name above the root", err)
	}
	if target, err := tree.Readlink("p2/name"); err != nil || target != "etc/hostname" {
		t.Errorf("got %q, %v", target, err)
	}
}

func TestAReadOnlyFilesystemSaysSo(t *testing.T) {
	tree := serve(t, card).tree()
	_, createErr := tree.Create("p1/new")
	_, openErr := tree.OpenFile("p1/config.txt", os.O_RDWR, 0)
	for i, err := range []error{createErr, openErr, tree.Remove("p2/name"), tree.MkdirAll("p2/a/b", 0o755), tree.Chmod("p2/etc", 0)} {
		if !errors.Is(err, billy.ErrReadOnly) {
			t.Errorf("change %d: got %v", i, err)
		}
	}
	if billy.CapabilityCheck(tree, billy.WriteCapability) {
		t.Error("it claims to be writable")
	}
}

func TestATreeIsAStandardFS(t *testing.T) {
	for path, file := range map[string]string{"p1": "config.txt", "p2/etc": "hostname"} {
		tree, err := serve(t, card).tree().Chroot(path)
		testenv.Check(t, err)
		testenv.Check(t, fstest.TestFS(iofs.New(tree), file))
	}
}

func TestALockWaitsForItsHolderToClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		image := serve(t, card).image
		open := func(name string) billy.File {
			tree, err := image.Filesystem()
			testenv.Check(t, err)
			file, err := tree.Open(name)
			testenv.Check(t, err)
			return file
		}
		holder, waiter, locked := open("p2/etc/hostname"), open("p2/name"), make(chan error, 1)
		testenv.Check(t, errors.Join(holder.Lock(), open("p1/config.txt").Lock(), waiter.Unlock()))
		go func() { locked <- waiter.Lock() }()
		if synctest.Wait(); len(locked) > 0 {
			t.Fatal("two hold the lock")
		}
		testenv.Check(t, holder.Close())
		testenv.Check(t, <-locked)
		expectError(t, "locking a closed file", holder.Lock(), fs.ErrClosed)
	})
}

func TestEmptyingAnEmptyFileChangesItsTime(t *testing.T) {
	s := serveWritable(t, testimage.Ext(t, 2*mib, volumetest.Tree{testimage.File("f", 0)}, "-t", "ext2"))
	testenv.Check(t, errors.Join(s.tree().Chtimes("f", testimage.Stamp, testimage.Stamp), errOf(s.tree().Create("f"))))
	if modified := s.node("f").Attr.Modified; !modified.After(testimage.Stamp) {
		t.Errorf("its time is still %v", modified)
	}
}

// util.RemoveAll would take "does not exist" for success.
func TestTheTopExistsAndStays(t *testing.T) {
	tree := serveWritable(t, testimage.FAT(t, mib, volumetest.Tree{testimage.File("f", 9)})).tree()
	expectError(t, "removing it", util.RemoveAll(tree, "/"), volume.ErrInvalid)
	expectError(t, "what it held", errOf(tree.Stat("f")), fs.ErrNotExist)
	expectError(t, "renaming it", tree.Rename("/", "other"), volume.ErrInvalid)
}
