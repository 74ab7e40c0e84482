package server_test

import (
	"bytes"
	"encoding/hex"
	"math"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/internal/nfsclient"
	"github.com/imgnfs/imgnfs/server"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// twinPartitions has two of each format, whose own file ids are all equal.
func twinPartitions(t *testing.T) string {
	t.Helper()
	tree := volumetest.Tree{testimage.Dir("etc"), testimage.File("etc/fstab", 9)}
	return testimage.Partitioned(t, "gpt", testimage.FAT(t, 2*mib, tree), testimage.Ext(t, 2*mib, tree), testimage.ExFAT(t, 4*mib, tree),
		testimage.Ext(t, 2*mib, tree), testimage.FAT(t, 2*mib, tree), testimage.ExFAT(t, 4*mib, tree))
}

func (c client) mount(path string) nfsclient.Handle {
	c.t.Helper()
	handle, err := c.Mount(path)
	testenv.Check(c.t, err)
	return handle
}

// collectFileIDs walks a tree, and checks that every way to learn a file's id gives the same.
func (c client) collectFileIDs(dir nfsclient.Handle, at string, ids map[string]uint64) {
	c.t.Helper()
	note := func(how, name string, id uint64) {
		name = path.Join(at, name)
		if known, ok := ids[name]; ok && known != id {
			c.t.Errorf("%s: %s gives the id %d, not %d", name, how, id, known)
		}
		ids[name] = id
	}
	note("GETATTR", ".", c.attr(dir).FileID)
	if c.Version == 3 {
		page, err := c.ReadDirPlus(dir, 0, 8192, 8192)
		testenv.Check(c.t, err)
		for _, e := range page.Entries {
			if note("READDIRPLUS", e.Name, e.FileID); e.Handle != nil {
				note("READDIRPLUS's attributes", e.Name, e.Attr.FileID)
				note("READDIRPLUS's handle", e.Name, c.attr(e.Handle).FileID)
			}
		}
	}
	page, err := c.ReadDir(dir, 0, 8192)
	testenv.Check(c.t, err)
	for _, e := range page.Entries {
		note("READDIR", e.Name, e.FileID)
		handle, attr, err := c.Lookup(dir, e.Name)
		testenv.Check(c.t, err)
		if note("LOOKUP", e.Name, attr.FileID); attr.Type == nfs.FileTypeDirectory && e.Name[0] != '.' {
			c.collectFileIDs(handle, path.Join(at, e.Name), ids)
		}
	}
}

func expectDistinctFileIDs(t *testing.T, c client) {
	t.Helper()
	ids, names := map[string]uint64{}, map[uint64]string{}
	c.collectFileIDs(c.mount("/x"), "/", ids)
	for name, id := range ids {
		if other, taken := names[id]; taken || id == 0 || id > math.MaxUint32 {
			t.Errorf("%s has the id %d, as has %q", name, id, other)
		}
		names[id] = name
	}
	// The first ext volume keeps its inode numbers.
	if len(ids) != 1+6*3+2 || ids["/p2"] != 2 || ids["/p2/lost+found"] != 11 {
		t.Errorf("the ids are %v", ids)
	}
	if got := c.attr(c.mount("/x/p4/etc")).FileID; got != ids["/p4/etc"] {
		t.Errorf("a second mount sees the id %d, not %d", got, ids["/p4/etc"])
	}
}

func TestFileIDsAreDistinctAcrossPartitions(t *testing.T) {
	image := twinPartitions(t)
	start(t, image, server.Config{}).eachWay(t, expectDistinctFileIDs)
	t.Run("go-nfs", func(t *testing.T) {
		expectDistinctFileIDs(t, start(t, image, server.Config{Core: server.GoNFS}).dial(t, "tcp", 3))
	})
}

func TestChangesReportTheFileIDsOfTheirMount(t *testing.T) {
	c := startWith(t, twinPartitions(t), adapter.Options{Writable: true}, server.Config{}).dial(t, "tcp", 3)
	for _, p := range []string{"p1", "p3", "p4"} {
		dir, dirAttr := c.find(p)
		made := c.must(c.Create(dir, "new", nfsclient.Guarded, none))
		written, err := c.Write(made.Handle, 0, []byte("x"), nfsclient.Unstable)
		testenv.Check(t, err)
		committed, err := c.Commit(made.Handle)
		testenv.Check(t, err)
		from, _, err := c.Rename(dir, "new", c.handle(p+"/etc"), "moved")
		testenv.Check(t, err)
		handle, attr := c.find(p + "/etc/moved")
		got := []uint64{made.Attr.FileID, written.After.FileID, committed.After.FileID, made.Dir.After.FileID, from.After.FileID}
		if want := []uint64{attr.FileID, attr.FileID, attr.FileID, dirAttr.FileID, dirAttr.FileID}; !slices.Equal(got, want) || !bytes.Equal(handle, made.Handle) {
			t.Errorf("%s: the ids are %v, want %v; the handle went from %x to %x", p, got, want, made.Handle, handle)
		}
	}
}

func TestTheFolderHasItsPartitionsSpaceAndLimits(t *testing.T) {
	s := start(t, twinPartitions(t), server.Config{})
	c := s.dial(t, "tcp", 3)
	var want nfsclient.Space
	for p := range 6 {
		space, err := c.Space(c.handle("p" + strconv.Itoa(p+1)))
		testenv.Check(t, err)
		want = nfsclient.Space{Total: want.Total + space.Total, Free: want.Free + space.Free, Available: want.Available + space.Available}
	}
	if got, err := c.Space(c.mount("/x")); err != nil || got != want || want.Available < 8*mib {
		t.Errorf("the folder has %+v, %v; want %+v", got, err, want)
	}
	v2 := s.dial(t, "udp", 2)
	if got, err := v2.Space(v2.mount("/x")); err != nil || got.Available != want.Available&^4095 {
		t.Errorf("in version 2 it has %+v, %v; want %+v", got, err, want)
	}
	const links = nfs.FSInfoPropertyLink | nfs.FSInfoPropertySymlink
	if got, err := c.Limits(c.mount("/x")); err != nil || got.MaxFileSize != math.MaxInt64 || got.MaxLinks < 32000 || got.CaseInsensitive ||
		got.Properties != links|nfs.FSInfoPropertyCanSetTime {
		t.Errorf("mixed partitions: got %+v, %v", got, err)
	}

	c = start(t, testimage.Partitioned(t, "dos", testimage.FAT(t, mib, nil)), server.Config{}).dial(t, "tcp", 3)
	if got, err := c.Limits(c.mount("/x")); err != nil || got.MaxFileSize != math.MaxUint32 || got.Properties&links != 0 || !got.CaseInsensitive ||
		!bytes.Equal(c.handle("P1"), c.handle("p1")) {
		t.Errorf("FAT alone: got %+v, %v", got, err)
	}
}

// Each line of the golden file is a handle, its file id and its path. Every folder comes before what it holds.
func TestAHandleOfEitherFormatKeepsItsFileIDAndItsChildren(t *testing.T) {
	golden, err := os.ReadFile("testdata/fileids.golden")
	testenv.Check(t, err)
	start(t, card, server.Config{}).eachWay(t, func(t *testing.T, c client) {
		handles := map[string]nfsclient.Handle{}
		for line := range strings.Lines(string(golden)) {
			fields := strings.Fields(line)
			handle, err := hex.DecodeString(fields[0])
			testenv.Check(t, err)
			name := fields[2]
			if handles[name] = handle; strconv.FormatUint(c.attr(handle).FileID, 10) != fields[1] {
				t.Errorf("%s has the id %d", line, c.attr(handle).FileID)
			}
			if name == "/" {
				continue
			}
			parent := handles[path.Dir(name)]
			if found, _, err := c.Lookup(parent, path.Base(name)); err != nil || !bytes.Equal(found, handle) {
				t.Errorf("%s is found as %x, %v", line, found, err)
			}
			if found, _, err := c.Lookup(handle, ".."); err == nil && !bytes.Equal(found, parent) {
				t.Errorf("%s has the parent %x", line, found)
			}
		}
	})
}

func TestAHandleOfFormatTwoAsOlderUBootSendsItBack(t *testing.T) {
	c := start(t, card, server.Config{}).dial(t, "udp", 3)
	handle, want := c.find("p1/config.txt")
	if got := c.attr(append([]byte{0, 0, 0, 32}, handle[:28]...)); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestALockHoldsAgainstAHandleOfTheOtherFormat(t *testing.T) {
	s := startLocking(t, playClients(t), server.Config{})
	a, b := s.locker(t, hostA, "tcp", 4), s.locker(t, hostB, "tcp", 4)
	a.file = s.dial(t, "tcp", 3).handle("p1/config.txt")
	earlier := s.exports.CanonicalHandle(a.file)
	if b.file = earlier[:]; bytes.Equal(a.file, b.file) {
		t.Fatal("the handles are the same")
	}
	a.expect("the first", nlmLock, granted)
	b.expect("the second", nlmLock, denied)
}
