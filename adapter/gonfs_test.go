package adapter_test

import (
	"os"
	"testing"

	"github.com/go-git/go-billy/v5"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

// These tests make the calls that go-nfs's procedures make.

func fromHandle(t *testing.T, h nfs.Handler, node adapter.Node) (billy.Filesystem, []string) {
	t.Helper()
	handle := node.Handle()
	tree, path, err := h.FromHandle(handle[:])
	testenv.Check(t, err)
	return tree, path
}

func TestAKeptListingIsNotThatOfACopyOfTheImage(t *testing.T) {
	s := serve(t, card)
	testenv.Check(t, s.Add("y", serve(t, card).image))
	h := s.Handler(adapter.Caller{})
	listings := h.(nfs.CachingHandler)
	copied, err := s.Mount(root, "/y/p2")
	testenv.Check(t, err)

	tree, path := fromHandle(t, h, s.node("p2"))
	contents, err := tree.ReadDir(tree.Join(path...))
	testenv.Check(t, err)
	verifier := listings.VerifierFor(tree.Join(path...), contents)
	if len(listings.DataForVerifier(tree.Join(path...), verifier)) != len(contents) {
		t.Error("the listing was not kept")
	}
	if tree, path = fromHandle(t, h, copied); listings.DataForVerifier(tree.Join(path...), verifier) != nil {
		t.Error("the copy got the first image's listing")
	}
}

func TestAClientsNameIsNeverAPath(t *testing.T) {
	s := serveWritable(t, testimage.Ext(t, 2*mib, nil, "-t", "ext2"))
	testenv.Check(t, s.tree().MkdirAll("d", 0o755))
	tree, path := fromHandle(t, s.Handler(adapter.Caller{}), s.node("d"))
	for _, name := range []string{"a/b", "../../top", "c/"} {
		if _, err := tree.Create(tree.Join(append(path, name)...)); err == nil {
			t.Errorf("%q was made", name)
		}
	}
	if left := s.entries(s.node("d"), root); len(left) != 2 {
		t.Errorf("the directory holds %d names", len(left))
	}
}

func TestGoNFSGivesNewNodesTheModesThatLinuxWould(t *testing.T) {
	s := serveACLs(t)
	s.setXattr("dir", volume.XattrDefaultACL, aclFor(0o750, shutsOut1000))
	testenv.Check(t, s.tree().Chmod("dir", os.ModeSetgid|os.ModeSticky|0o777))
	h := s.Handler(adapter.Caller{})
	expect := func(tree billy.Filesystem, path []string, asked uint32, name string, want volume.Mode) {
		t.Helper()
		settings := nfs.SetFileAttributes{SetMode: &asked}
		testenv.Check(t, settings.Apply(h.Change(tree), tree, tree.Join(path...)))
		if got := s.node(name).Attr.Mode; got != want {
			t.Errorf("%s has the mode %o after %o was asked for, want %o", name, got, asked, want)
		}
	}
	tree, dir := fromHandle(t, h, s.node("dir"))
	file, sub := []string{dir[0], dir[1], "file"}, []string{dir[0], dir[1], "sub"}
	made, err := tree.Create(tree.Join(file...))
	testenv.Check(t, err)
	testenv.Check(t, made.Close())
	expect(tree, file, 0o644, "dir/file", 0o640)
	testenv.Check(t, tree.MkdirAll(tree.Join(sub...), 0o775))
	expect(tree, sub, 0o775, "dir/sub", 0o2750)

	// SETATTR is a true chmod.
	_, file = fromHandle(t, h, s.node("dir/file"))
	expect(tree, file, 0o666, "dir/file", 0o666)
	expect(tree, dir, 0o3773, "dir", 0o3773)
}
