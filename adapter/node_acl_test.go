package adapter_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/acl"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// aclFor is the ACL of a mode with further entries, which must be for users, or else for groups.
func aclFor(mode volume.Mode, named ...acl.Entry) []byte {
	owner, group := acl.List{{Tag: acl.UserObj}}, acl.List{{Tag: acl.GroupObj}}
	if named[0].Tag == acl.User {
		owner = append(owner, named...)
	} else {
		group = append(group, named...)
	}
	return append(append(owner, group...), acl.Entry{Tag: acl.Mask}, acl.Entry{Tag: acl.Other}).WithMode(mode).Encode()
}

var (
	shutOut       = &adapter.Caller{UID: 1000, GID: 1000}
	bystander     = &adapter.Caller{UID: 3000, GID: 3000}
	shutsOut1000  = acl.Entry{Tag: acl.User, ID: 1000}
	netRawProgram = append([]byte{1, 0, 0, 2, 0, 0x20}, make([]byte, 14)...)
)

// serveACLs has the nodes "file" and "dir", which are root's, after any commands to debugfs.
func serveACLs(t *testing.T, commands ...string) served {
	t.Helper()
	path := testimage.Ext(t, 2*mib, volumetest.Tree{testimage.Dir("dir"), testimage.File("file", 10)}, "-t", "ext4", "-b", "1024")
	commands = append(commands, "sif file uid 0", "sif dir uid 0", "sif file mode 0100666", "sif dir mode 040777")
	testenv.RunWithInput(t, strings.Join(commands, "\n"), "debugfs", "-w", path)
	return serveWith(t, path, adapter.Options{Writable: true})
}

func (s served) setXattr(path, name string, value []byte) {
	s.Helper()
	_, err := s.node(path).SetXattr(root, name, value, 0)
	testenv.Check(s, err)
}

func (s served) expectRead(caller *adapter.Caller, want error) {
	s.Helper()
	if _, _, err := s.node("file").Read(caller, make([]byte, 1), 0); !errors.Is(err, want) {
		s.Errorf("user %d reads: got %v, want %v", caller.UID, err, want)
	}
}

func TestAnACLDeniesAndAllowsBeyondTheMode(t *testing.T) {
	s := serveACLs(t)
	s.setXattr("file", volume.XattrAccessACL, aclFor(0o664, shutsOut1000))
	s.expectRead(shutOut, volume.ErrAccess)
	s.expectRead(bystander, nil)

	s.setXattr("file", volume.XattrAccessACL, aclFor(0o660, acl.Entry{Tag: acl.User, Perm: acl.AllPerms, ID: 1000}))
	s.expectRead(bystander, volume.ErrAccess)
	_, err := s.node("file").Write(shutOut, []byte("x"), 0, adapter.Unstable)
	testenv.Check(t, err)
	testenv.Check(t, s.tree().Chmod("file", 0o640))
	if got := s.node("file").Permissions(shutOut); got != adapter.MayRead {
		t.Errorf("after a chmod has narrowed the mask, the user may %03b", got)
	}
}

func TestRightsFromTwoGroupsDoNotAddUp(t *testing.T) {
	s := serveACLs(t)
	s.setXattr("dir", volume.XattrAccessACL, aclFor(0o770, acl.Entry{Tag: acl.Group, Perm: 2, ID: 50}, acl.Entry{Tag: acl.Group, Perm: 1, ID: 100}))
	member := &adapter.Caller{UID: 1000, GID: 50, Groups: []volume.GID{100}}
	_, _, err := s.node("dir").Create(member, "new", adapter.Creation{Type: volume.Regular})
	if has := s.node("dir").Permissions(member); !errors.Is(err, volume.ErrAccess) || has != adapter.MayExecute {
		t.Errorf("got %v, with the rights %03b", err, has)
	}
}

func TestAnOldModeIsNotCombinedWithANewACL(t *testing.T) {
	s := serveACLs(t)
	s.setXattr("file", volume.XattrAccessACL, aclFor(0o666, shutsOut1000))
	found := s.node("file")
	s.setXattr("file", volume.XattrAccessACL, acl.FromMode(0o600).Encode())
	if got := found.Permissions(shutOut); got != 0 {
		t.Errorf("a user who never had rights may %03b", got)
	}
}

func TestAMalformedACLDeniesUntilItIsReplaced(t *testing.T) {
	s := serveACLs(t, "ea_set -r file system.posix_acl_access garbage!", "ea_set -r dir system.posix_acl_default garbage!")
	s.expectRead(bystander, volume.ErrAccess)
	s.expectRead(root, nil)
	if _, err := s.node("file").Write(bystander, []byte("x"), 0, adapter.Unstable); !errors.Is(err, volume.ErrAccess) {
		t.Errorf("a write: got %v", err)
	}
	if err := s.tree().MkdirAll("dir/new", 0o777); !errors.Is(err, acl.ErrMalformed) || !strings.Contains(s.log.String(), "ACL is malformed") {
		t.Errorf("a new node: got %v, and logged %q", err, s.log)
	}
	_, err := s.node("file").RemoveXattr(root, volume.XattrAccessACL)
	testenv.Check(t, err)
	s.expectRead(bystander, nil)
}

func TestAnUnreadableAttributeBlockDenies(t *testing.T) {
	s := serveACLs(t, "sif file file_acl 2000")
	s.expectRead(bystander, volume.ErrAccess)
	s.expectRead(root, nil)
}

func TestADefaultACLTakesThePlaceOfTheUmask(t *testing.T) {
	s := serveACLs(t)
	s.setXattr("dir", volume.XattrDefaultACL, aclFor(0o770, shutsOut1000))
	testenv.Check(t, s.tree().MkdirAll("dir/a/b", 0o777))
	for _, name := range []string{"plain", "dir/a/b/file"} {
		file, err := s.tree().OpenFile(name, os.O_CREATE|os.O_WRONLY, 0o666)
		testenv.Check(t, err)
		testenv.Check(t, file.Close())
	}
	// The mode of an exclusive creation comes afterwards. A later one is an ordinary chmod.
	for name, chmods := range map[string]int{"exclusive": 1, "changed": 2} {
		_, _, err := s.node("dir").Create(root, name, adapter.Creation{Type: volume.Regular, Verifier: &volume.Verifier{1}})
		testenv.Check(t, err)
		for range chmods {
			testenv.Check(t, s.tree().Chmod("dir/"+name, 0o644))
		}
	}
	for path, want := range map[string]string{"plain": "644", "dir/a/b": "770", "dir/a/b/file": "660", "dir/exclusive": "640", "dir/changed": "644"} {
		if got := fmt.Sprintf("%o", s.node(path).Attr.Mode); got != want {
			t.Errorf("%s has the mode %s, want %s", path, got, want)
		}
	}
}

func TestAFileWaitsForItsModeWhileManyOthersAreMade(t *testing.T) {
	s := serveACLs(t)
	s.setXattr("dir", volume.XattrDefaultACL, aclFor(0o770, shutsOut1000))
	dir, exclusive := s.node("dir"), adapter.Creation{Type: volume.Regular, Verifier: &volume.Verifier{1}}
	_, _, err := dir.Create(root, "slow", exclusive)
	testenv.Check(t, err)
	adapter.FillModeLimits(dir.Export())
	_, _, err = dir.Create(root, "other", exclusive)
	testenv.Check(t, err)
	testenv.Check(t, s.tree().Chmod("dir/slow", 0o644))
	if got := s.node("dir/slow").Attr.Mode; got != 0o640 {
		t.Errorf("the mode is %o, want 640", got)
	}
}

func TestCapabilitiesGoWithTheContentsAndTheOwner(t *testing.T) {
	s := serveACLs(t)
	set := func(settings volume.Settings) func(adapter.Node) (adapter.Change, error) {
		return func(n adapter.Node) (adapter.Change, error) { return n.SetAttr(root, settings, nil) }
	}
	for name, c := range map[string]struct {
		change func(adapter.Node) (adapter.Change, error)
		want   error
	}{
		"chmod":    {set(volume.Settings{Mode: new(volume.Mode(0o777))}), nil},
		"chown":    {set(volume.Settings{GID: new(volume.GID(0))}), volume.ErrNoXattr},
		"truncate": {set(volume.Settings{Size: new(int64(10))}), volume.ErrNoXattr},
		"write":    {func(n adapter.Node) (adapter.Change, error) { return n.Write(root, []byte("x"), 0, adapter.Unstable) }, volume.ErrNoXattr},
		"refill": {func(n adapter.Node) (adapter.Change, error) {
			return n.Refill(bystander, func(func(volume.Piece, error) bool) {}, volume.Settings{Modified: new(time.Time)})
		}, volume.ErrNoXattr},
	} {
		s.setXattr("file", volume.XattrAccessACL, aclFor(0o666, shutsOut1000))
		s.setXattr("file", volume.XattrCapability, netRawProgram)
		_, err := c.change(s.node("file"))
		testenv.Check(t, err)
		if _, err := s.node("file").Xattr(root, volume.XattrCapability); !errors.Is(err, c.want) {
			t.Errorf("after %s: got %v, want %v", name, err, c.want)
		}
	}
	if _, err := s.node("file").SetXattr(root, volume.XattrCapability, netRawProgram[1:], 0); !errors.Is(err, volume.ErrInvalid) {
		t.Errorf("a malformed capability: got %v", err)
	}
}

// The two files share a block of attributes, so that changing those of one takes another.
func TestAFullVolumeLeavesNoNodeWithHalfItsAttributes(t *testing.T) {
	path := testimage.Ext(t, 2*mib, nil, "-t", "ext4", "-b", "1024", "-I", "128")
	s := serveWritable(t, path)
	testenv.Check(t, s.tree().MkdirAll("dir", 0o777))
	s.setXattr("dir", volume.XattrDefaultACL, aclFor(0o775, shutsOut1000))
	for _, name := range []string{"file", "twin", "filler"} {
		made, _, err := s.node(".").Create(root, name, adapter.Creation{Type: volume.Regular})
		testenv.Check(t, err)
		_, err = made.Write(root, []byte("old"), 0, adapter.Unstable)
		testenv.Check(t, err)
	}
	for _, name := range []string{"file", "twin"} {
		s.setXattr(name, volume.XattrAccessACL, aclFor(0o664, shutsOut1000))
		s.setXattr(name, volume.XattrCapability, netRawProgram)
	}
	for size := 64 << 10; size >= 1<<10; {
		filler := s.node("filler")
		if _, err := filler.Write(root, make([]byte, size), filler.Attr.Size, adapter.Unstable); err != nil {
			size /= 2
		}
	}
	_, _, createErr := s.node("dir").Create(root, "new", adapter.Creation{Type: volume.Regular})
	_, writeErr := s.node("file").Write(root, []byte("new"), 0, adapter.Stable)
	for what, err := range map[string]error{"create": createErr, "write": writeErr, "chmod": s.tree().Chmod("file", 0o666)} {
		if !errors.Is(err, volume.ErrNoSpace) {
			t.Errorf("%s: got %v", what, err)
		}
	}
	contents := make([]byte, 3)
	_, file, err := s.node("file").Read(root, contents, 0)
	testenv.Check(t, err)
	if names := s.entries(s.node("dir"), root); len(names) != 2 || string(contents) != "old" || file.Attr.Mode != 0o664 {
		t.Errorf("the directory has %d names, and the file %q with the mode %o", len(names), contents, file.Attr.Mode)
	}
	s.expectRead(shutOut, volume.ErrAccess)
	testenv.Check(t, s.tree().Remove("filler"))
	testenv.Check(t, s.tree().Chmod("file", 0o666))
	testenv.Check(t, s.image.Close())
	testenv.Run(t, "e2fsck", "-fn", path)
}

func TestAnACLHoldsOnAPartitionThatMayOnlyBeRead(t *testing.T) {
	s := serveACLs(t)
	s.setXattr("file", volume.XattrAccessACL, aclFor(0o664, shutsOut1000))
	_, err := s.node("file").Commit(root)
	testenv.Check(t, err)
	const firstEntry, entrySize = 446, 16
	path := testimage.Partitioned(t, "dos", s.image.Files[0])
	disk, err := os.ReadFile(path)
	testenv.Check(t, err)
	// Partition 2 is partition 1 again.
	testimage.Patch(t, path, firstEntry+entrySize, disk[firstEntry:][:entrySize])
	if _, _, err := serveWith(t, path, adapter.Options{}).node("p1/file").Read(shutOut, make([]byte, 1), 0); !errors.Is(err, volume.ErrAccess) {
		t.Errorf("a user whom the ACL shuts out reads: %v", err)
	}
}
