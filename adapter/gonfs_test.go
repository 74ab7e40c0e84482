package adapter_test

import (
	"testing"

	"github.com/go-git/go-billy/v5"
	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/testenv"
	"github.com/imgnfs/imgnfs/internal/testimage"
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
