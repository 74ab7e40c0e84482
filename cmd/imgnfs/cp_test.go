//go:build unix

package main

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func lstat(t *testing.T, path ...string) fs.FileInfo {
	t.Helper()
	info, err := os.Lstat(filepath.Join(path...))
	testenv.Check(t, err)
	return info
}

func TestCpCopiesATree(t *testing.T) {
	tree := append(testimage.UnixTree(), testimage.File("Readme", 5))
	path, target := testimage.Ext(t, 8*mib, tree), filepath.Join(t.TempDir(), "new")
	// The second run replaces what the first made.
	for range 2 {
		imgnfs(t, "cp", "-r", path+":/", target).expect(t, 0, "/pipe: skipped")
	}
	tree = slices.DeleteFunc(tree, func(f volumetest.File) bool { return f.Type > volume.Symlink })
	testenv.Check(t, os.Remove(filepath.Join(target, "lost+found")))
	testenv.Run(t, "diff", "-r", "--no-dereference", testimage.WriteTree(t, tree), target)

	for _, f := range tree {
		if got := lstat(t, target, f.Path); (f.Type == volume.Regular || f.Type == volume.Directory) &&
			(got.Mode()&^fs.ModeSticky&^fs.ModeDir != fs.FileMode(f.Mode&0o777) || !got.ModTime().Equal(f.Modified)) {
			t.Errorf("%s, want mode %o less setuid", fs.FormatFileInfo(got), f.Mode)
		}
	}
	if !os.SameFile(lstat(t, target, "MiXed.c"), lstat(t, target, "boot/hard link")) {
		t.Error("the hard link became a copy")
	}
	if blocks := lstat(t, target, "sparse").Sys().(*syscall.Stat_t).Blocks; blocks*512 > 2*mib {
		t.Errorf("the sparse file takes %d blocks", blocks)
	}
}

func TestCpPlacesThingsAsCpDoes(t *testing.T) {
	for _, c := range []struct{ source, target, want string }{
		{"/p2/etc", ".", "etc/hostname"},
		{"/p2/etc/", "new", "new/hostname"},
		{"/p2/etc/.", ".", "hostname"},
		{"/p2/name", "renamed", "renamed"},
		{"/", ".", "p2/etc/hostname"},
	} {
		dir := t.TempDir()
		imgnfs(t, "cp", card+":"+c.source, filepath.Join(dir, c.target)).expect(t, 0)
		if data, err := os.ReadFile(filepath.Join(dir, c.want)); string(data) != "board\n" || !lstat(t, dir, c.want).Mode().IsRegular() {
			t.Errorf("%+v: got %q, %v", c, data, err)
		}
	}
	imgnfs(t, "cp", card+":/p1", card+":/p2", filepath.Join(t.TempDir(), "none")).expectOneLine(t, "not a folder", "make it first")
	imgnfs(t, "cp", card+":/p2/name", t.TempDir()+"/none/").expect(t, 1, "does not exist")
}

func TestCpNeverWritesOutsideItsTarget(t *testing.T) {
	outside := t.TempDir()
	target, victim := filepath.Join(outside, "target"), filepath.Join(outside, "victim")
	testenv.Check(t, os.WriteFile(victim, []byte("mine"), 0o644))
	links := volumetest.Tree{testimage.Symlink("twin-a", outside), testimage.Symlink("file", victim), testimage.Symlink("up", "..")}
	things := volumetest.Tree{
		testimage.Dir("twin-b"), testimage.File("twin-b/victim", 9), testimage.File("file", 9),
		testimage.Dir("up"), testimage.File("up/victim", 9), testimage.File("xx-victim", 9),
	}
	// One image has a link and a directory of one name, and a name that is a path.
	hostile := testimage.Ext(t, mib, append(things, links[0]))
	data, err := os.ReadFile(hostile)
	testenv.Check(t, err)
	data = bytes.ReplaceAll(bytes.ReplaceAll(data, []byte("twin-b"), []byte("twin-a")), []byte("xx-victim"), []byte("../victim"))
	testimage.Patch(t, hostile, 0, data)

	// Another plants links first, for it to write through.
	imgnfs(t, "cp", testimage.Ext(t, mib, links)+":/", target).expect(t, 0)
	imgnfs(t, "cp", hostile+":/", target).expect(t, 1, "/up: a file or a link is in this directory's place")
	testenv.Check(t, os.RemoveAll(target))
	imgnfs(t, "cp", hostile+":/", target).expect(t, 1, "twin-a")

	if data, _ := os.ReadFile(victim); string(data) != "mine" || namesIn(t, outside) != "target victim" {
		t.Errorf("outside is %q, and the victim holds %q", namesIn(t, outside), data)
	}
}

func TestCpSparesTheImageAndSurvivesACycle(t *testing.T) {
	path := testimage.Ext(t, mib, volumetest.Tree{testimage.File("disk.img", 1), testimage.Dir("d"), testimage.File("d/kept", 1)})
	testenv.Run(t, "debugfs", "-w", "-R", "ln / d/again", path)
	dir := filepath.Dir(path)
	imgnfs(t, "cp", path+":/", dir).expect(t, 1, "it would replace the image itself", "/d/again: ", "damaged")
	if lstat(t, path).Size() != mib || namesIn(t, filepath.Join(dir, "d")) != "kept" {
		t.Error("the image was replaced, or the rest was not copied")
	}
}
