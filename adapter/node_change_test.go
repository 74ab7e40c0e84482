package adapter_test

import (
	"errors"
	"io"
	"os"
	"testing"
	"time"

	"github.com/go-git/go-billy/v5/util"
	"golang.org/x/text/unicode/norm"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// serveWritable checks the image when the test ends.
func serveWritable(t *testing.T, path string) served {
	t.Helper()
	t.Cleanup(func() { testimage.Fsck(t, path) })
	return serveWith(t, path, adapter.Options{Writable: true})
}

func expectError(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got %v, want %v", what, err, want)
	}
}

func errOf[T any](_ T, err error) error { return err }

var (
	alice = adapter.Caller{UID: 100, GID: 100, Groups: []volume.GID{200}}
	bob   = adapter.Caller{UID: 101, GID: 101}
)

func (s served) expectOwnership(path string, mode volume.Mode, uid volume.UID, gid volume.GID) {
	s.Helper()
	if a := s.node(path).Attr; a.Mode != mode || a.UID != uid || a.GID != gid {
		s.Errorf("%s is %o %d:%d, want %o %d:%d", path, a.Mode, a.UID, a.GID, mode, uid, gid)
	}
}

func TestWhoMayChangeWhat(t *testing.T) {
	s := serveWritable(t, testimage.Ext(t, 2*mib, nil, "-t", "ext2", "-E", "root_owner=0:0"))
	admin, asAlice, asBob := s.tree(), s.tree().As(alice), s.tree().As(bob)
	testenv.Check(t, errors.Join(admin.MkdirAll("tmp", 0), admin.Chown("tmp", 0, 200), admin.Chmod("tmp", 0o777|os.ModeSticky|os.ModeSetgid)))
	testenv.Check(t, errors.Join(util.WriteFile(asAlice, "tmp/hers", []byte("x"), 0o444), asBob.MkdirAll("tmp/his", 0o755)))
	s.expectOwnership("tmp/hers", 0o444, 100, 200)
	s.expectOwnership("tmp/his", 0o2755, 101, 200)

	for what, err := range map[string]error{
		"create without write":   errOf(asAlice.Create("top")),
		"write another's file":   errOf(asBob.OpenFile("tmp/hers", os.O_WRONLY, 0)),
		"remove under sticky":    asBob.Remove("tmp/hers"),
		"rename under sticky":    asBob.Rename("tmp/hers", "tmp/his/taken"),
		"replace under sticky":   asAlice.Rename("tmp/hers", "tmp/his"),
		"chmod another's":        asBob.Chmod("tmp/hers", 0o666),
		"give away":              asAlice.Chown("tmp/hers", 101, -1),
		"chgrp to a strange one": asAlice.Chown("tmp/hers", -1, 101),
		"set another's time":     asBob.Chtimes("tmp/hers", time.Time{}, testimage.Stamp),
		"make a device":          asAlice.Mknod("tmp/null", 0o666, 1, 3),
		"link without write":     asAlice.Link("tmp/hers", "tmp/his/link"),
	} {
		expectError(t, what, err, os.ErrPermission)
	}
	// The owner may write a file of mode 0444, and move it between her groups.
	testenv.Check(t, errors.Join(util.WriteFile(asAlice, "tmp/hers", []byte("y"), 0), asAlice.Chown("tmp/hers", 100, 100), asAlice.Remove("tmp/hers")))
	testenv.Check(t, asBob.Chmod("tmp/his", 0o755|os.ModeSetgid))
	s.expectOwnership("tmp/his", 0o755, 101, 200)
}

func TestPrivilegeDoesNotSurviveAChange(t *testing.T) {
	s := serveWritable(t, testimage.Ext(t, 2*mib, volumetest.Tree{testimage.File("f", 9)}, "-t", "ext2"))
	for what, c := range map[string]struct {
		change func(adapter.Node) error
		want   volume.Mode
	}{
		"a user's write":    {func(n adapter.Node) error { return errOf(n.Write(&bob, []byte("x"), 0, adapter.Stable)) }, 0o777},
		"root's write":      {func(n adapter.Node) error { return errOf(n.Write(root, []byte("x"), 0, adapter.Stable)) }, 0o6777},
		"a user's truncate": {func(n adapter.Node) error { return errOf(n.SetAttr(&bob, volume.Settings{Size: new(int64)}, nil)) }, 0o777},
		"a user's touch": {func(n adapter.Node) error {
			return errOf(n.SetAttr(&bob, volume.Settings{Modified: new(time.Time)}, nil))
		}, 0o6777},
		"Linux's own chmod": {func(n adapter.Node) error {
			return errOf(n.SetAttr(&bob, volume.Settings{Mode: new(volume.Mode(0o777))}, nil))
		}, 0o777},
		"chown": {func(n adapter.Node) error {
			return errOf(n.SetAttr(root, volume.Settings{UID: new(volume.UID(5))}, nil))
		}, 0o777},
	} {
		testenv.Check(t, s.tree().Chmod("f", 0o777|os.ModeSetuid|os.ModeSetgid))
		if err := c.change(s.node("f")); err != nil || s.node("f").Attr.Mode != c.want {
			t.Errorf("%s leaves mode %o, %v", what, s.node("f").Attr.Mode, err)
		}
	}
}

func TestOnFATEveryWriterIsTheOwner(t *testing.T) {
	s := serveWritable(t, testimage.FAT(t, 2*mib, volumetest.Tree{testimage.File("f", 9)}))
	asBob := s.tree().As(bob)
	testenv.Check(t, errors.Join(asBob.Chown("f", 5, 5), asBob.Chmod("f", 0o400), asBob.Chtimes("f", testimage.Stamp, testimage.Stamp)))
	if s.expectOwnership("f", 0o555, 0, 0); s.node("f").Permissions(root).Has(adapter.MayWrite) {
		t.Error("the read-only attribute does not show in the rights")
	}
}

func TestTheFilesystemWrites(t *testing.T) {
	for _, path := range []string{testimage.FAT(t, 16*mib, nil), testimage.Ext(t, 16*mib, nil, "-t", "ext2")} {
		tree, large := serveWritable(t, path).tree().As(adapter.Caller{Normalize: true}), testimage.Noise("large", 3*mib)
		file, err := tree.TempFile("made/on/the/way", "draft")
		testenv.Check(t, err)
		testenv.Check(t, errors.Join(errOf(file.Write(large)), errOf(file.Seek(-1, io.SeekEnd)), errOf(file.Write([]byte("!?"))), file.Truncate(3*mib), file.Close()))
		expectError(t, "a write after closing", errOf(file.Write(large)), os.ErrClosed)
		testenv.Check(t, tree.Rename(file.Name(), norm.NFC.String("other/café")))

		file, err = tree.OpenFile(norm.NFD.String("other/café"), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
		testenv.Check(t, err)
		expectError(t, "reading a file opened to write", errOf(file.Read(large)), os.ErrPermission)
		testenv.Check(t, errors.Join(errOf(file.Write([]byte("end"))), file.Close()))
		if got, err := util.ReadFile(tree, "other/café"); err != nil || string(got) != string(large[:3*mib-1])+"!end" {
			t.Errorf("read %d other bytes, %v", len(got), err)
		}
		if _, err := tree.OpenFile("other/café", os.O_CREATE|os.O_EXCL, 0); !os.IsExist(err) {
			t.Errorf("an exclusive create: got %v", err)
		}
		expectError(t, "a directory through a file", tree.MkdirAll("other/café/d", 0o755), volume.ErrNotDir)
		expectError(t, "removing a full directory", tree.Remove("made"), volume.ErrNotEmpty)
		testenv.Check(t, errors.Join(util.RemoveAll(tree, "made"), tree.Remove(norm.NFD.String("other/café")), tree.Remove("other/")))
	}
}

func TestAWriterHasTheImageToItself(t *testing.T) {
	path := testimage.FAT(t, mib, nil)
	reader := serve(t, path)
	expectError(t, "a writer beside a reader", errOf(adapter.Open(path, adapter.Options{Writable: true})), disk.ErrBusy)
	testenv.Check(t, reader.image.Close())
	serveWritable(t, path)
	expectError(t, "a reader beside a writer", errOf(adapter.Open(path, adapter.Options{})), disk.ErrBusy)
}

func TestAStrangerCannotClearTheSetuidBitOfAFIFO(t *testing.T) {
	s := serveWritable(t, testimage.Ext(t, 2*mib, nil, "-t", "ext2"))
	testenv.Check(t, s.tree().Mkfifo("pipe", 0o4600))
	expectError(t, "chmod", s.tree().As(bob).Chmod("pipe", 0o600), os.ErrPermission)
}

// rm -f and its kin pass over only this error.
func TestAMissingNameIsMissingForThoseWhoMayNotWrite(t *testing.T) {
	top := serveWritable(t, testimage.Ext(t, 2*mib, nil, "-t", "ext2", "-E", "root_owner=0:0")).node("/")
	_, _, renameErr := top.Rename(&bob, "missing", top, "other")
	for _, err := range []error{errOf(top.Remove(&bob, "missing")), errOf(top.RemoveDir(&bob, "missing")), renameErr} {
		expectError(t, "in root's directory", err, volume.ErrNotExist)
	}
}
