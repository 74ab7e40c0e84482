package ext2

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestEveryKindOfNodeAsDebugfsSeesIt(t *testing.T) {
	eachFormat(t, append([]string{"-t ext2 -r 0", "-t ext4 -b 65536 -O ^has_journal,^metadata_csum"}, bothMaps...), func(t *testing.T, options string) {
		m := makeImage(t, 16*mib, nil, options)
		target := strings.Repeat("t", 60)
		nodes := []struct {
			volume.NewNode
			stat string
		}{
			{volume.NewNode{Type: volume.Regular, Mode: 0o4751, UID: 70000, GID: 80000}, "Type: regular Mode: 04751"},
			{volume.NewNode{Type: volume.Directory, Mode: 0o1777}, "Links: 2"},
			{volume.NewNode{Type: volume.Symlink, Target: target[1:]}, `Fast link dest: "` + target[1:]},
			{volume.NewNode{Type: volume.Symlink, Target: target}, "Size: 60"},
			{volume.NewNode{Type: volume.CharDevice, Device: volume.Device{Major: 4, Minor: 255}}, "number: 04:255"},
			{volume.NewNode{Type: volume.BlockDevice, Device: volume.Device{Major: 259, Minor: 65000}}, "number: 259:65000"},
			{volume.NewNode{Type: volume.FIFO}, "Type: FIFO"},
			{volume.NewNode{Type: volume.Socket}, "Type: socket"},
		}
		s := m.write()
		empty := s.free()
		for i, node := range nodes {
			_, err := s.tryCreate(s.Root(), fmt.Sprint(i), node.NewNode)
			s.must(err)
		}
		_, err := s.tryCreate(s.Root(), "x", volume.NewNode{Type: volume.Symlink, Target: strings.Repeat("t", s.Info().BlockSize)})
		expectError(t, err, volume.ErrNameTooLong)
		_, err = s.tryCreate(s.Root(), "x", volume.NewNode{Type: volume.CharDevice, Device: volume.Device{Major: 4096}})
		expectError(t, err, volume.ErrInvalid)
		s.finish()
		m.expectStat("0", "User: 70000 Group: 80000")
		m.expectFile("3", []byte(target))
		for i, node := range nodes {
			m.expectStat(fmt.Sprint(i), node.stat)
		}
		s = m.write()
		for i := range nodes {
			s.must(s.remove(s.Root(), fmt.Sprint(i)))
		}
		if got := s.free(); got != empty {
			t.Errorf("usage is %+v, and was %+v", got, empty)
		}
		s.finish()
	})
}

func TestTimesAreStoredAsNearAsTheInodeAllows(t *testing.T) {
	t.Parallel()
	for options, want := range map[string][]string{
		"-t ext2 -I 128": {"atime: 0x80000000 --", "mtime: 0x7fffffff --"},
		"-t ext4":        {"atime: 0x80000000:00000000", "mtime: 0x00000005:0000001d", "crtime: 0x"},
	} {
		m := makeImage(t, 4*mib, nil, options)
		s := m.write()
		s.must(s.set(s.create(s.Root(), "f", volume.Regular), volume.Settings{Accessed: new(time.Unix(-1<<40, 0)), Modified: new(time.Unix(1<<32+5, 7))}))
		s.finish()
		m.expectStat("f", want...)
	}
}

func TestAReusedInodeHasAnotherGeneration(t *testing.T) {
	t.Parallel()
	s := makeImage(t, 2*mib, nil, "-t ext2").write()
	old := s.create(s.Root(), "f", volume.Regular)
	s.must(s.remove(s.Root(), "f"))
	if next := s.create(s.Root(), "f", volume.Regular); next.ID != old.ID {
		t.Errorf("inode %d was not reused", old.ID)
	}
	_, err := s.Attr(old)
	expectError(t, err, volume.ErrStale)
	s.finish()
}

func TestLinkLimits(t *testing.T) {
	t.Parallel()
	for options, limit := range map[string]int{"-t ext2 -b 1024": 32000, "-t ext4 -b 1024": 65000} {
		m := makeImage(t, 4*mib, append(folder("d", numbered(50, 100)), testimage.File("f", 0), testimage.Dir("moved")), options).index()
		m.debugfs(fmt.Sprint("sif f links_count ", limit-1), fmt.Sprint("sif d links_count ", limit-1))
		s := m.write()
		file, dir := volumetest.Find(t, s, "f").Ref, volumetest.Find(t, s, "d").Ref
		s.must(s.link(file, dir, "last"))
		expectError(t, s.link(file, dir, "more"), volume.ErrTooManyLinks)
		s.create(dir, "last directory", volume.Directory)
		err := s.rename(s.Root(), "moved", dir, "moved")
		if limit == 32000 {
			expectError(t, err, volume.ErrTooManyLinks)
		} else if s.must(s.remove(dir, "last directory")); err != nil || s.attr(dir).Links != 1 {
			t.Errorf("under dir_nlink: %v, and %d links", err, s.attr(dir).Links)
		}
		s.close()
	}
}

func TestFlagsOfChattrHold(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 2*mib, volumetest.Tree{testimage.File("fixed", 5), testimage.File("log", 5), testimage.Dir("d")}, "-t ext2")
	m.debugfs("sif fixed flags 0x10", "sif log flags 0x20", "sif d flags 0x14060")
	s := m.write()
	fixed, log := volumetest.Find(t, s, "fixed").Ref, volumetest.Find(t, s, "log").Ref
	expectError(t, s.put(fixed, []byte("x"), 5), volume.ErrPermission)
	expectError(t, s.resize(log, 0), volume.ErrPermission)
	expectError(t, s.remove(s.Root(), "log"), volume.ErrPermission)
	s.must(s.put(log, []byte("x"), 5))
	s.create(volumetest.Find(t, s, "d").Ref, "f", volume.Regular)
	s.create(volumetest.Find(t, s, "d").Ref, "d", volume.Directory)
	s.finish()
	m.expectStat("d/f", "Flags: 0x4040 ")
	m.expectStat("d/d", "Flags: 0x14040 ")
}

func TestAttributesSurviveChangesAndASharedBlockGoesWithItsLastUser(t *testing.T) {
	eachFormat(t, bothMaps, func(t *testing.T, options string) {
		m := makeImage(t, 4*mib, volumetest.Tree{testimage.File("a", 0), testimage.Symlink("b", "a")}, options)
		large := strings.Repeat("v", 500)
		m.debugfs("ea_set a user.small inside", "ea_set a user.large "+large)
		block := m.numbers(m.inspect("stat a"), `File ACL: (\d+)`)[0]
		m.debugfs(fmt.Sprint("sif b file_acl ", block), "sif b blocks 2")
		// e2fsck counts the block's second user.
		m.index()
		s := m.write()
		a := volumetest.Find(t, s, "a").Ref
		s.must(s.put(a, make([]byte, 5000), 0))
		s.must(s.set(a, volume.Settings{Size: new(int64(0)), Modified: new(time.Unix(1, 2))}))
		before := s.free().FreeBytes
		s.must(s.remove(s.Root(), "b"))
		s.finish()
		if got := m.inspect("ea_get a user.small") + m.inspect("ea_get a user.large"); !strings.Contains(got, "inside") || !strings.Contains(got, large) {
			t.Errorf("the attributes are %s", got)
		}
		s = m.write()
		s.must(s.remove(s.Root(), "a"))
		if freed := s.free().FreeBytes - before; freed != 1024 {
			t.Errorf("%d bytes were freed", freed)
		}
		s.finish()
	})
}

func TestMovingAnIndexedDirectoryOverAnother(t *testing.T) {
	eachFormat(t, bothMaps, func(t *testing.T, options string) {
		m := makeImage(t, 4*mib, append(folder("d", numbered(50, 100)), testimage.Dir("to"), testimage.Dir("to/old")), options).index()
		s := m.write()
		s.must(s.rename(s.Root(), "d", volumetest.Find(t, s, "to").Ref, "old"))
		s.finish()
		m.expectStat("to", "Links: 3")
		m.expectStat("to/old", "Flags: 0x", "Links: 2")
	})
}
