package ext2

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestTimes(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 2*mib, volumetest.Tree{testimage.File("f", 0), testimage.File("short", 0)}, "-t ext4")
	m.debugfs(
		"sif f atime_lo 0x80000000", "sif f atime_extra 0",
		"sif f mtime_lo 0x80000000", fmt.Sprint("sif f mtime_extra ", 123456789<<2|1),
		"sif f ctime_lo 0x7FFFFFFF", "sif f ctime_extra 3",
		"sif short mtime_extra 5", "sif short extra_isize 4")
	v := m.open()
	f := volumetest.Find(t, v, "f")
	for want, got := range map[string]time.Time{
		"1901-12-13T20:45:52Z":           f.Accessed,
		"2038-01-19T03:14:08.123456789Z": f.Modified,
		"2446-05-10T22:38:55Z":           f.Changed,
		"2021-03-04T05:06:08Z":           volumetest.Find(t, v, "short").Modified,
	} {
		if got.Format(time.RFC3339Nano) != want {
			t.Errorf("got %v, want %s", got, want)
		}
	}
}

func TestWideFields(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 4*mib, volumetest.Tree{testimage.File("f", 0), testimage.File("huge", 0)}, "-t ext4 -b 4096")
	m.debugfs("mknod old c 4 64", "mknod new b 259 300", "sif f uid 4000000000", "sif f gid 70000",
		"sif f blocks 0x100000008", "sif huge blocks 0x100000008", "sif huge flags 0xC0000")
	v := m.open()
	if f := volumetest.Find(t, v, "f"); f.UID != 4e9 || f.GID != 70000 || f.Used != 0x100000008*512 {
		t.Errorf("got %+v", f)
	}
	if got := volumetest.Find(t, v, "huge").Used; got != 0x100000008*4096 {
		t.Errorf("a huge file uses %d bytes", got)
	}
	for path, want := range map[string]volume.Device{"old": {Major: 4, Minor: 64}, "new": {Major: 259, Minor: 300}} {
		if got := volumetest.Find(t, v, path).Device; got != want {
			t.Errorf("%s: device %v, want %v", path, got, want)
		}
	}
}

func TestShortLinkIsInTheInodeEvenWithAnAttributeBlock(t *testing.T) {
	t.Parallel()
	link := testimage.Symlink("link", strings.Repeat("t", 59))
	m := makeImage(t, 2*mib, volumetest.Tree{link}, "-t ext2 -I 128")
	m.debugfs("ea_set link security.selinux label")
	v := m.open()
	attr := volumetest.Find(t, v, "link")
	if got, err := v.ReadLink(attr.Ref); err != nil || got != link.Target || attr.Used == 0 {
		t.Errorf("target %q using %d bytes, %v", got, attr.Used, err)
	}
}

func TestOnlyUsersFilesHaveRefs(t *testing.T) {
	t.Parallel()
	tree := volumetest.Tree{testimage.File("deleted", 10), testimage.File("kept", 10)}
	m := makeImage(t, 32*mib, tree, "-t ext4 -N 128 -O orphan_file,quota,project,ea_inode")
	value := image{t, testimage.Blank(t, 1000)}
	m.debugfs("ea_set -f "+value.path+" kept user.large", "rm deleted")
	v := m.open()
	live := map[volume.NodeID]bool{}
	for _, path := range []string{".", "lost+found", "kept"} {
		live[volumetest.Find(t, v, path).Ref.ID] = true
	}
	for id := range volume.NodeID(140) {
		if _, err := v.Attr(volume.Ref{ID: id}); !live[id] {
			expectError(t, err, volume.ErrStale)
		}
	}
}

func TestGarbageInUnusedInodesIsStale(t *testing.T) {
	t.Parallel()
	base := makeImage(t, 32*mib, nil, "-t ext4 -N 128")
	for name, c := range map[string]struct {
		id       volume.NodeID
		commands []string
	}{
		"free in the bitmap":        {20, []string{"set_bg 0 itable_unused 0", "set_bg 0 checksum calc"}},
		"past the used part":        {20, []string{"seti <20>"}},
		"in an uninitialised group": {40, []string{"set_bg 1 itable_unused 0", "set_bg 1 checksum calc"}},
	} {
		t.Run(name, func(t *testing.T) {
			m := base.copyFor(t)
			inode := fmt.Sprintf("<%d>", c.id)
			m.debugfs(append(c.commands, "sif "+inode+" mode 0100644", "sif "+inode+" links_count 1")...)
			m.patch(m.dumped(`(?s)Group 1:.*?Inode bitmap at (\d+)`)*1024, 0xFF, 0xFF)
			_, err := m.open().Attr(volume.Ref{ID: c.id})
			expectError(t, err, volume.ErrStale)
		})
	}
}

// Without a journal, Linux's fsync writes the inode and its name, and neither bitmap nor descriptor.
func TestAnInodeThatItsGroupLagsBehindIsReadIfTheVolumeIsUnclean(t *testing.T) {
	t.Parallel()
	file := testimage.File("f", 3000)
	for options, lag := range map[string][]string{
		"-t ext2":                 {"freei f"},
		"-t ext4 -O ^has_journal": {"freei f", "set_bg 0 itable_unused 21", "set_bg 0 checksum calc"},
	} {
		t.Run(options, func(t *testing.T) {
			m := makeImage(t, 2*mib, volumetest.Tree{file}, options+" -N 32")
			m.debugfs(lag...)
			v := m.open()
			_, err := v.Lookup(v.Root(), "f")
			expectDamage(t, err, "is free or reserved")

			m.debugfs("ssv state 0")
			v = m.open()
			_, err = v.Attr(volume.Ref{ID: 20})
			expectError(t, err, volume.ErrStale)
			expectCondition(t, v, volume.Damaged, "")
			testimage.ExpectContent(t, v, file)
			expectCondition(t, v, volume.Damaged, "inode 12 is damaged: it is in use")
			m.index().expectFile("f", file.Content(0, file.Size))
		})
	}
}

func TestEntryForAFreeOrReservedInodeIsDamage(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 4*mib, volumetest.Tree{testimage.File("freed", 10)}, "-t ext4")
	m.debugfs("kill_file freed", "ln <8> journal", "ln <2> loop")
	v := m.open()
	for _, name := range []string{"freed", "journal", "loop"} {
		_, err := v.Lookup(v.Root(), name)
		expectDamage(t, err, `entry "`+name+`" of inode 2`)
	}
	failed := 0
	testenv.Check(t, v.List(v.Root(), 0, volume.WithAttrs, func(e *volume.Entry) bool {
		if e.AttrErr != nil {
			failed++
		}
		return true
	}))
	if failed != 3 {
		t.Errorf("%d entries have no attributes, want 3", failed)
	}
}

func TestEncryptedNodesAreNotRevealed(t *testing.T) {
	t.Parallel()
	tree := append(folder("d", []string{"x"}), testimage.File("f", 100), testimage.Symlink("l", "target"))
	m := makeImage(t, 4*mib, tree, "-t ext4 -O encrypt")
	m.debugfs("sif d flags 0x80800", "sif f flags 0x80800", "sif l flags 0x800")
	v := m.open()
	dir := volumetest.Find(t, v, "d").Ref
	_, lookupErr := v.Lookup(dir, "x")
	_, listErr := list(v, dir, 0, all)
	_, readErr := testimage.ReadAll(t, v, "f")
	mapErr := v.Map(volumetest.Find(t, v, "f").Ref, 0, 1, func(volume.Extent) bool { return true })
	_, linkErr := v.ReadLink(volumetest.Find(t, v, "l").Ref)
	for _, err := range []error{lookupErr, listErr, readErr, mapErr, linkErr} {
		expectError(t, err, volume.ErrAccess)
	}
}
