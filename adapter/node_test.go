package adapter_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestMountResolvesWithoutLeavingTheVolume(t *testing.T) {
	tree := volumetest.Tree{
		testimage.Dir("a"), testimage.Dir("a/b"), testimage.File("f", 1),
		testimage.Symlink("relative", "a/b"), testimage.Symlink("a/b/absolute", "/a"),
		testimage.Symlink("escape", "../../p1"), testimage.Symlink("loop", "loop"), testimage.Symlink("tofile", "f"),
	}
	s := serve(t, testimage.Partitioned(t, "dos", testimage.FAT(t, mib, nil), testimage.Ext(t, mib, tree)))
	for path, want := range map[string]string{
		"/x": "/", "x/": "/", "/x/..": "/", "//x//p2/./a/": "p2/a", "/x/p2/a/b/..": "p2/a", "/x/p2/../../..": "p2",
		"/x/p2/relative": "p2/a/b", "/x/p2/relative/..": "p2/a", "/x/p2/relative/absolute/b": "p2/a/b",
	} {
		if got, err := s.Mount(root, path); err != nil || got.Handle() != s.node(want).Handle() {
			t.Errorf("%s: got %+v, %v; want %s", path, got.Attr, err, want)
		}
	}
	for path, want := range map[string]error{
		"/": volume.ErrNotExist, "/y": volume.ErrNotExist, "/x/p3": volume.ErrNotExist, "/x/p2/escape": volume.ErrNotExist,
		"/x/p2/f": volume.ErrNotDir, "/x/p2/tofile": volume.ErrNotDir, "/x/p2/f/..": volume.ErrNotDir, "/x/p2/loop": volume.ErrLinkLoop,
	} {
		if _, err := s.Mount(root, path); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", path, err, want)
		}
	}
}

func TestLookupCrossesBetweenTheFolderAndItsPartitions(t *testing.T) {
	s := serve(t, card)
	folder := s.node("/")
	fsids := map[adapter.FSID]bool{}
	for name, listed := range s.entries(folder, root) {
		node, err := folder.Lookup(root, name)
		testenv.Check(t, err)
		parent, err := node.Lookup(root, "..")
		if err != nil || listed.Handle() != node.Handle() || parent.Handle() != folder.Handle() {
			t.Errorf("%s: listed, looked up and parent do not agree: %v", name, err)
		}
		fsids[node.Export().FSID()] = true
	}
	if len(fsids) != 3 {
		t.Errorf("the folder and two partitions have %d fsids", len(fsids))
	}
}

func TestNormalizeFindsNamesInTheOtherForm(t *testing.T) {
	nfc, nfd := norm.NFC.String, norm.NFD.String
	tree := volumetest.Tree{
		testimage.File(nfc("café.txt"), 1), testimage.File(nfd("naïve plan.txt"), 2),
		testimage.File(nfc("é and é"), 3), testimage.File(nfd("é and é"), 4),
	}
	for _, path := range []string{testimage.Ext(t, mib, tree), testimage.FAT(t, mib, tree)} {
		s := serve(t, path)
		tree := s.tree().As(adapter.Caller{Normalize: true})
		for name, size := range map[string]int64{nfd("café.txt"): 1, nfc("naïve plan.txt"): 2, nfc("é and é"): 3, nfd("é and é"): 4} {
			if got, err := tree.Stat(name); err != nil || got.Size() != size {
				t.Errorf("%+q finds %v, %v; want the file of size %d", name, got, err, size)
			}
		}
		if _, err := tree.Stat(nfc("é and ") + nfd("é")); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("a name with two equivalents: got %v", err)
		}
		if _, listed := s.entries(s.node("/"), root)[nfd("naïve plan.txt")]; !listed {
			t.Error("a stored name was rewritten")
		}
	}
}

func TestANameTooLongForClientsIsShortenedAndStillFound(t *testing.T) {
	path := testimage.FAT(t, mib, nil)
	for _, last := range []string{"一", "二"} {
		testenv.RunWithInput(t, last, "mcopy", "-i", path, "-", "::"+strings.Repeat("q", 200)+last+".jpg")
	}
	// mcopy cuts a name at 255 bytes, so widen the characters afterwards.
	data, err := os.ReadFile(path)
	testenv.Check(t, err)
	testimage.Patch(t, path, 0, bytes.ReplaceAll(data, []byte("q\x00q\x00"), []byte("\x99\x51\x99\x51")))
	s, contents := serve(t, path), ""
	infos, err := s.tree().ReadDir("/")
	testenv.Check(t, err)
	for _, info := range infos {
		if name := info.Name(); len(name) > 255 || len(name) < 250 || !utf8.ValidString(name) || !strings.HasSuffix(name, ".jpg") {
			t.Errorf("listed as %q", name)
		}
		data := make([]byte, 3)
		_, _, err := s.node(info.Name()).Read(root, data, 0)
		testenv.Check(t, err)
		contents += string(data)
	}
	if contents != "一二" && contents != "二一" {
		t.Errorf("the files hold %q", contents)
	}
}

func TestUnixPermissions(t *testing.T) {
	withMode := func(f volumetest.File, mode volume.Mode) volumetest.File { f.Mode = mode; return f }
	path := testimage.Ext(t, mib, volumetest.Tree{
		withMode(testimage.File("group", 1), 0o640), withMode(testimage.File("execute", 1), 0o711), testimage.File("nothing", 1),
		withMode(testimage.Dir("blind"), 0o711), withMode(testimage.Dir("names"), 0o744), testimage.File("names/f", 1),
	})
	script := "sif nothing mode 0100004\n"
	for _, name := range []string{"group", "execute", "nothing", "blind", "names"} {
		script += "sif " + name + " uid 100\nsif " + name + " gid 200\n"
	}
	testenv.RunWithInput(t, script, "debugfs", "-w", path)
	s := serve(t, path)
	owner, member, other := &adapter.Caller{UID: 100}, &adapter.Caller{UID: 1, Groups: []volume.GID{7, 200}}, &adapter.Caller{UID: 1}

	for _, c := range []struct {
		name   string
		caller *adapter.Caller
		access adapter.Permission
		reads  bool
	}{
		{"group", root, adapter.MayRead, true},
		{"group", member, adapter.MayRead, true},
		{"group", other, 0, false},
		{"execute", other, adapter.MayExecute, true},
		{"nothing", owner, 0, true},
		{"nothing", member, 0, false},
		{"nothing", other, adapter.MayRead, true},
	} {
		node := s.node(c.name)
		_, _, err := node.Read(c.caller, make([]byte, 1), 0)
		if got := node.Permissions(c.caller); got != c.access || (err == nil) != c.reads {
			t.Errorf("%s for %+v: rights %o, reading gives %v", c.name, c.caller, got, err)
		}
	}
	if err := s.node("blind").List(other, 0, volume.NamesOnly, nil); !errors.Is(err, volume.ErrAccess) {
		t.Errorf("listing without read: got %v", err)
	}
	if _, err := s.node("names").Lookup(other, "f"); !errors.Is(err, volume.ErrAccess) {
		t.Errorf("lookup without search: got %v", err)
	}
	if node, listed := s.entries(s.node("names"), other)["f"]; !listed || node.Export() != nil {
		t.Error("a listing without search must give names and no handles")
	}
}

func TestDamageIsLoggedOnceAndSparesOtherFiles(t *testing.T) {
	path := testimage.Ext(t, mib, volumetest.Tree{testimage.File("broken", 1), testimage.File("fine", 1), testimage.File("sl-ash", 1)})
	testenv.Run(t, "debugfs", "-w", "-R", "clri broken", path)
	data, err := os.ReadFile(path)
	testenv.Check(t, err)
	testimage.Patch(t, path, int64(bytes.Index(data, []byte("sl-ash"))), []byte("../"))

	s := serve(t, path)
	for range 3 {
		infos, err := s.tree().ReadDir("/")
		if !errors.As(err, new(*volume.CorruptError)) || len(infos) != 3 || infos[0].Mode() != fs.ModeIrregular || infos[1].Name() != "fine" {
			t.Fatalf("listed %v, %v", infos, err)
		}
		if _, err := s.tree().Stat("broken"); !errors.As(err, new(*volume.CorruptError)) {
			t.Errorf("got %v", err)
		}
	}
	if lines := strings.Count(s.log.String(), "is damaged"); lines != 2 {
		t.Errorf("two faults were logged as:\n%s", s.log)
	}
}
