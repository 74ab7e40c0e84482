package adapter_test

import (
	"encoding/hex"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func TestHandlesOfFormatOneKeepTheirMeaning(t *testing.T) {
	golden, err := os.ReadFile("testdata/handles.golden")
	testenv.Check(t, err)
	for line := range strings.Lines(string(golden)) {
		text, path, _ := strings.Cut(strings.TrimSpace(line), " ")
		handle, err := hex.DecodeString(text)
		testenv.Check(t, err)
		// A new server each time, which has never seen the path.
		s := serve(t, card)
		got, err := s.Resolve(handle)
		if want := s.node(path); err != nil || got.Attr.FileID != want.Attr.FileID || want.Handle() != adapter.Handle(handle) {
			t.Errorf("%s: resolves to file %d, %v; its handle is now %x", path, got.Attr.FileID, err, want.Handle())
		}
	}
}

func TestAHandleAsOlderUBootSendsItBack(t *testing.T) {
	s := serve(t, card)
	want := s.node("p1/config.txt").Handle()
	got, err := s.Resolve(append([]byte{0, 0, 0, 32}, want[:28]...))
	if err != nil || got.Handle() != want {
		t.Errorf("got %+v, %v", got.Attr, err)
	}
}

func TestNoChangedBitReachesTheSameFile(t *testing.T) {
	s := serve(t, card)
	for _, path := range []string{"/", "p1/config.txt", "p2/etc"} {
		for bit := range 28 * 8 {
			handle := s.node(path).Handle()
			handle[bit/8] ^= 1 << (bit % 8)
			// Another inode's number is that inode's handle, as mke2fs leaves generations zero.
			node, err := s.Resolve(handle[:])
			if err == nil && node.Handle() != handle || err != nil && !errors.Is(err, volume.ErrStale) && !errors.Is(err, adapter.ErrBadHandle) {
				t.Errorf("%s, bit %d: got %+v, %v", path, bit, node.Attr, err)
			}
		}
	}
	for _, size := range []int{0, 28, 31, 33, 64} {
		if _, err := s.Resolve(make([]byte, size)); !errors.Is(err, adapter.ErrBadHandle) {
			t.Errorf("%d bytes: got %v", size, err)
		}
	}
}

func TestAHandleForAnotherImageIsStale(t *testing.T) {
	tree := testimage.PortableTree()[:3]
	build := func(serial string) served {
		return serve(t, testimage.Partitioned(t, "dos", testimage.FAT(t, mib, tree, "-i", serial), testimage.Ext(t, mib, tree)))
	}
	first, second := build("1"), build("2")
	for _, path := range []string{"/", "p1", "p1/readme", "p2", "p2/readme"} {
		handle := first.node(path).Handle()
		if _, err := second.Resolve(handle[:]); !errors.Is(err, volume.ErrStale) {
			t.Errorf("%s: got %v", path, err)
		}
	}
}
