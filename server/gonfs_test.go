package server_test

import (
	"bytes"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestTheCoresShareTheirHandles(t *testing.T) {
	path := testimage.Partitioned(t, "dos", testimage.Ext(t, 8*mib, testimage.UnixTree()), testimage.Ext(t, mib, nil))
	native := start(t, path, server.Config{}).dial(t, "tcp", 3)
	library := start(t, path, server.Config{Core: server.GoNFS}).dial(t, "tcp", 3)

	// The handle comes from one core, so the other has never seen its path.
	if got := library.readAll(native.handle("p1/boot/overlays/deep/leaf.dtbo"), 9999); !bytes.Equal(got, testimage.Noise("boot/overlays/deep/leaf.dtbo", 70_000)) {
		t.Error("go-nfs reads other bytes")
	}
	parent, _, err := library.Lookup(native.handle("p1/boot/overlays"), "..")
	if err != nil || !bytes.Equal(parent, native.handle("p1/boot")) {
		t.Errorf("the parent is %x, %v", parent, err)
	}
	mounted, err := library.Mount("/x/p1/dtbs")
	if err != nil || !bytes.Equal(mounted, native.handle("p1/boot/overlays")) {
		t.Errorf("mounted %x, %v", mounted, err)
	}
	expectStatus(t, "MNT", errOf(library.Mount("/y")), nfs.NFSStatusNoEnt)

	page, err := library.ReadDirPlus(native.handle("p1"), 0, 65536, 65536)
	testenv.Check(t, err)
	for _, e := range page.Entries[2:] {
		if handle, attr := native.find("p1/" + e.Name); !bytes.Equal(e.Handle, handle) || e.Attr.Mode&0o7777 != attr.Mode || e.Attr.Type != attr.Type {
			t.Errorf("%s: go-nfs lists %+v, want %+v", e.Name, e, attr)
		}
	}
	_, first := library.find("p1")
	if _, second := library.find("p2"); first.FileID == second.FileID {
		t.Error("two roots with one fsid have the same file id")
	}
}
