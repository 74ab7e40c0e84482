package server_test

import (
	"bytes"
	"strings"
	"testing"
	"time"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

var none nfsclient.Settings

// startWritable serves an empty FAT16 as p1 and an empty ext2 as p2, and checks them at the end.
func startWritable(t *testing.T, config server.Config) running {
	t.Helper()
	path := testimage.Partitioned(t, "dos", testimage.FAT(t, 16*mib, nil), testimage.Ext(t, 16*mib, nil, "-t", "ext2", "-I", "128"))
	t.Cleanup(func() {
		testimage.Fsck(t, testimage.Cut(t, path, mib, 16*mib))
		testimage.Fsck(t, testimage.Cut(t, path, 17*mib, 16*mib))
	})
	return startWith(t, path, adapter.Options{Writable: true}, config)
}

// inEach runs a test in a new directory on each volume.
func (c client) inEach(test func(dir nfsclient.Handle, isFAT bool)) {
	c.t.Helper()
	for _, p := range []string{"p1", "p2"} {
		test(c.scratch(p), p == "p1")
	}
}

func (c client) scratch(partition string) nfsclient.Handle {
	c.t.Helper()
	return c.must(c.Mkdir(c.handle(partition), strings.ReplaceAll(c.t.Name(), "/", " "), nfsclient.Settings{Mode: new(uint32(0o777))})).Handle
}

func (c client) must(made nfsclient.Made, err error) nfsclient.Made {
	c.t.Helper()
	testenv.Check(c.t, err)
	return made
}

func (c client) create(dir nfsclient.Handle, name string) nfsclient.Handle {
	c.t.Helper()
	return c.must(c.Create(dir, name, nfsclient.Unchecked, none)).Handle
}

func (c client) attr(handle nfsclient.Handle) nfsclient.Attr {
	c.t.Helper()
	attr, err := c.GetAttr(handle)
	testenv.Check(c.t, err)
	return attr
}

func TestASecondClientSeesEachChangeWithinOneTick(t *testing.T) {
	s := startWritable(t, server.Config{})
	s.eachWay(t, func(t *testing.T, c client) {
		watcher := s.dial(t, "tcp", c.Version)
		c.inEach(func(dir nfsclient.Handle, _ bool) {
			file := c.create(dir, "f")
			seenFile, seenDir := watcher.attr(file), watcher.attr(dir)
			// So many that most fall in the same second as the one before.
			for i := range byte(20) {
				testenv.Check(t, errOf(c.Write(file, 0, []byte{i}, nfsclient.Unstable)))
				c.create(dir, string('g'+rune(i)))
				nowFile, nowDir := watcher.attr(file), watcher.attr(dir)
				if !nowFile.Modified.After(seenFile.Modified) || !nowFile.Changed.After(seenFile.Changed) || !nowDir.Modified.After(seenDir.Modified) {
					t.Fatalf("change %d does not show: %+v after %+v; %+v after %+v", i, nowFile, seenFile, nowDir, seenDir)
				}
				seenFile, seenDir = nowFile, nowDir
			}
			if watcher.attr(dir) != seenDir {
				t.Error("an untouched directory moved")
			}
		})
	})
}

func TestWritesSayHowStableTheyAreAndWhatTheyChanged(t *testing.T) {
	c := startWritable(t, server.Config{}).dial(t, "tcp", 3)
	c.inEach(func(dir nfsclient.Handle, _ bool) {
		file, data := c.create(dir, "f"), testimage.Noise("data", mib)
		last, err := c.Commit(file)
		testenv.Check(t, err)
		for i, asked := range []nfsclient.Stability{nfsclient.Unstable, nfsclient.DataSync, nfsclient.FileSync} {
			w, err := c.Write(file, uint64(i*mib), data, asked)
			if err != nil || w.Count != mib || w.Committed < asked || w.Verifier != last.Verifier || w.After.Size != uint64(i+1)*mib ||
				w.Before != (nfsclient.Attr{Size: last.After.Size, Modified: last.After.Modified, Changed: last.After.Changed}) {
				t.Errorf("write %d: %+v, %v; after %+v", i, w, err, last)
			}
			last = w
		}
		if !bytes.Equal(c.readAll(file, mib), bytes.Repeat(data, 3)) {
			t.Error("the file differs")
		}
		size := nfsclient.Settings{Size: new(uint64(5))}
		expectStatus(t, "a wrong guard", errOf(c.SetAttr(file, size, &last.Before.Changed)), nfs.NFSStatusNotSync)
		expectStatus(t, "the right guard", errOf(c.SetAttr(file, size, &last.After.Changed)), nfs.NFSStatusOk)
		expectStatus(t, "a write past any limit", errOf(c.Write(file, 1<<63, data[:1], nfsclient.Unstable)), nfs.NFSStatusFBig)
		expectStatus(t, "a write to a directory", errOf(c.Write(dir, 0, data[:1], nfsclient.Unstable)), nfs.NFSStatusInval)
		expectStatus(t, "a size for a directory", errOf(c.SetAttr(dir, size, nil)), nfs.NFSStatusInval)
	})
}

func TestTheThreeWaysToCreate(t *testing.T) {
	c := startWritable(t, server.Config{}).dial(t, "tcp", 3)
	c.inEach(func(dir nfsclient.Handle, _ bool) {
		const verifier = 0x1111111122222222
		first := c.must(c.CreateExclusive(dir, "f", verifier))
		if again := c.must(c.CreateExclusive(dir, "f", verifier)); !bytes.Equal(again.Handle, first.Handle) {
			t.Error("the same verifier gave another handle")
		}
		if a := first.Attr; a.Modified.Year() != a.Changed.Year() || a.Accessed.Year() < a.Changed.Year()-1 {
			t.Errorf("the verifier shows in the times: %+v", a)
		}
		expectStatus(t, "another verifier", errOf(c.CreateExclusive(dir, "f", 7)), nfs.NFSStatusExist)
		asMacOS := nfsclient.Settings{Mode: new(uint32(0o644)), UID: new(uint32(501)), GID: new(uint32(20)), Accessed: new(time.Time), Modified: new(time.Time)}
		expectStatus(t, "the SETATTR that follows", errOf(c.SetAttr(first.Handle, asMacOS, nil)), nfs.NFSStatusOk)
		expectStatus(t, "guarded", errOf(c.Create(dir, "f", nfsclient.Guarded, none)), nfs.NFSStatusExist)

		testenv.Check(t, errOf(c.Write(first.Handle, 0, []byte("kept"), nfsclient.FileSync)))
		kept := c.must(c.Create(dir, "f", nfsclient.Unchecked, nfsclient.Settings{Mode: new(uint32(0o400))}))
		emptied := c.must(c.Create(dir, "f", nfsclient.Unchecked, nfsclient.Settings{Size: new(uint64(0))}))
		if kept.Attr.Size != 4 || kept.Attr.Mode&0o200 == 0 || emptied.Attr.Size != 0 || !bytes.Equal(emptied.Handle, first.Handle) {
			t.Errorf("unchecked gave %+v, then %+v", kept, emptied)
		}
	})
}

func TestRefusalsOfChanges(t *testing.T) {
	startWritable(t, server.Config{}).eachWay(t, func(t *testing.T, c client) {
		c.inEach(func(dir nfsclient.Handle, isFAT bool) {
			file, sub := c.create(dir, "f"), c.must(c.Mkdir(dir, "d", none)).Handle
			c.create(sub, "inner")
			onlyUnix, badName := nfs.NFSStatusOk, nfs.NFSStatusOk
			if isFAT {
				onlyUnix, badName = nfs.NFSStatusPerm, nfs.NFSStatusInval
			}
			expectStatus(t, "SYMLINK", errOf(c.Symlink(dir, "soft", "f")), onlyUnix)
			expectStatus(t, "LINK", errOf(c.Link(file, dir, "hard")), onlyUnix)
			expectStatus(t, "a name with a colon", errOf(c.Mkdir(dir, "a:b", none)), badName)
			expectStatus(t, "a name with a slash", errOf(c.Mkdir(dir, "a/b", none)), nfs.NFSStatusInval)
			expectStatus(t, "MKDIR of no name", errOf(c.Mkdir(dir, "", none)), nfs.NFSStatusAccess)
			expectStatus(t, "REMOVE of no name", errOf(c.Remove(dir, "")), nfs.NFSStatusAccess)
			expectStatus(t, "LINK to no name", errOf(c.Link(file, dir, "")), nfs.NFSStatusAccess)
			expectStatus(t, "RENAME of no name", errOf3(c.Rename(dir, "", dir, "x")), nfs.NFSStatusAccess)
			expectStatus(t, "RENAME to no name", errOf3(c.Rename(dir, "f", dir, "")), nfs.NFSStatusAccess)
			if !isFAT {
				expectStatus(t, "SYMLINK to nothing", errOf(c.Symlink(dir, "void", "")), nfs.NFSStatusInval)
			}
			expectStatus(t, "a long name", errOf(c.Mkdir(dir, strings.Repeat("n", 256), none)), nfs.NFSStatusNameTooLong)
			expectStatus(t, "MKDIR of dot", errOf(c.Mkdir(dir, "..", none)), nfs.NFSStatusExist)
			expectStatus(t, "CREATE over a directory", errOf(c.Create(dir, "d", nfsclient.Unchecked, none)), nfs.NFSStatusExist)
			expectStatus(t, "REMOVE of a directory", errOf(c.Remove(dir, "d")), nfs.NFSStatusIsDir)
			expectStatus(t, "RMDIR of a file", errOf(c.Rmdir(dir, "f")), nfs.NFSStatusNotDir)
			expectStatus(t, "RMDIR of a full one", errOf(c.Rmdir(dir, "d")), nfs.NFSStatusNotEmpty)
			expectStatus(t, "RENAME into itself", errOf3(c.Rename(dir, "d", sub, "x")), nfs.NFSStatusInval)
			expectStatus(t, "RENAME to the folder", errOf3(c.Rename(dir, "f", c.handle("."), "x")), nfs.NFSStatusXDev)
			expectStatus(t, "RENAME over a file", errOf3(c.Rename(sub, "inner", dir, "f")), nfs.NFSStatusOk)
			if isFAT {
				expectStatus(t, "the replaced file", errOf(c.GetAttr(file)), nfs.NFSStatusStale)
			}
		})
		expectStatus(t, "MKDIR in the folder", errOf(c.Mkdir(c.handle("."), "p3", none)), nfs.NFSStatusROFS)
	})
}

func TestVersionTwosConventions(t *testing.T) {
	c := startWritable(t, server.Config{}).dial(t, "udp", 2)
	dir := c.scratch("p2")
	for name, want := range map[string]struct {
		mode, gotMode uint32
		size          *uint64
		device        uint64
	}{
		"tty":  {0o020600, 0o020600, new(uint64(4<<8 | 64)), 4<<8 | 64},
		"fifo": {0o020600, 0o010600, nil, 1<<32 - 1},
		"sock": {0o140600, 0o140600, nil, 0},
		"file": {0xFFFF, 0o100644, nil, 0},
	} {
		if got := c.must(c.Create(dir, name, 0, nfsclient.Settings{Mode: &want.mode, Size: want.size})).Attr; got.Mode != want.gotMode || got.Device != want.device || got.Size != 0 {
			t.Errorf("%s: %+v", name, got)
		}
	}
	file, past := c.create(dir, "file"), time.Unix(1_000_000_000, 0).UTC()
	if change, err := c.SetAttr(file, nfsclient.Settings{Mode: new(uint32(0xFFFF)), Modified: &past}, nil); err != nil || change.After.Mode != 0o100644 || change.After.Modified != past {
		t.Errorf("setting one time: %+v, %v", change.After, err)
	}
	if change, err := c.SetAttr(file, nfsclient.Settings{Modified: new(time.Time)}, nil); err != nil || change.After.Modified != change.After.Changed {
		t.Errorf("asking for the server's time: %+v, %v", change.After, err)
	}
	expectStatus(t, "a write that would wrap", errOf(c.Write(file, 1<<32-1, []byte("ab"), 0)), nfs.NFSStatusFBig)
}

func TestAReadOnlyClientOfAWritableExport(t *testing.T) {
	for _, core := range []server.Core{server.Native, server.GoNFS} {
		c := startWritable(t, server.Config{Core: core, Allow: allow(t, "127.0.0.1(ro,insecure,no_root_squash)")}).dial(t, "tcp", 3)
		expectStatus(t, "MKDIR", errOf(c.Mkdir(c.handle("p1"), "d", none)), nfs.NFSStatusROFS)
		const modify = 0x1C
		if rights, err := c.Access(c.handle("p2")); err != nil || rights&modify != 0 {
			t.Errorf("%s: ACCESS gives %#x, %v", core, rights, err)
		}
	}
}
