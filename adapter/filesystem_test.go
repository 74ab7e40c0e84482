package adapter_test

import (
	"errors"
	"io/fs"
	"os"
	"testing"
	"testing/iotest"

	"github.com/go-git/go-billy/v5"
	"github.com/go-git/go-billy/v5/util"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/testenv"
	"github.com/imgnfs/imgnfs/internal/testimage"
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
	if _, err := etc.Stat("../../hostname"); err != nil || etc.Root() != "/p2/etc" {
		t.Errorf("root %q, %v", etc.Root(), err)
	}
	if _, err := etc.Lstat("../name"); !os.IsNotExist(err) {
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
