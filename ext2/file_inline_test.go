package ext2

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

const inlineFlags = "Flags: 0x10000000"

// inlineFormats list by hash with extents and checksums, and by position without.
var inlineFormats = []string{"-t ext4 -b 1024 -O inline_data", "-t ext2 -b 1024 -I 1024 -O inline_data,^dir_index"}

func TestAnInlineFileStaysInItsInodeWhileItFits(t *testing.T) {
	eachFormat(t, inlineFormats, func(t *testing.T, options string) {
		f := testimage.File("f", 70)
		m := makeImage(t, 4*mib, volumetest.Tree{f}, options)
		m.debugfs("ea_set f user.kept value")
		s, want := m.write(), f.Content(0, f.Size)
		file := volumetest.Find(t, s, "f").Ref
		check := func(err error) {
			t.Helper()
			s.must(err)
			if got, err := testimage.ReadAll(t, s, "f"); err != nil || !slices.Equal(got, want) {
				t.Fatalf("read %q, %v; want %q", got, err, want)
			}
		}
		copy(want[55:], "both parts")
		check(s.put(file, []byte("both parts"), 55))
		want = want[:10]
		check(s.resize(file, 10))
		want = append(want, make([]byte, 70)...)
		check(s.resize(file, 80))
		want = append(want, 0, 0, 7)
		check(s.put(file, []byte{7}, 82))
		s.finish()
		m.expectStat("f", inlineFlags, "Blockcount: 0")
		m.expectFile("f", want)

		s = m.write()
		want = append(append(want, make([]byte, 3000-len(want))...), 9)
		check(s.put(file, []byte{9}, 3000))
		s.finish()
		m.expectStat("f", "Blockcount: 4", `user.kept (5) = "value"`)
		m.expectFile("f", want)
		if strings.Contains(m.inspect("stat f"), "system.data") {
			t.Error("system.data is still there")
		}
	})
}

func TestInlineNodesOnAFullVolume(t *testing.T) {
	t.Parallel()
	f := testimage.File("f", 100)
	tree := volumetest.Tree{f, testimage.File("hole", 100), testimage.Symlink("link", strings.Repeat("t", 100)), testimage.Dir("d")}
	m := makeImage(t, 2*mib, tree, "-t ext4 -b 1024 -O inline_data,^has_journal")
	m.debugfs("sif hole size 5000")
	m.expectStat("link", inlineFlags)
	s := m.write()
	s.useEveryBlock("ballast")
	file, dir := volumetest.Find(t, s, "f").Ref, volumetest.Find(t, s, "d").Ref
	expectError(t, s.put(file, make([]byte, 500), 0), volume.ErrNoSpace)
	testimage.ExpectContent(t, s, f)
	s.must(s.link(file, dir, "short"))
	expectError(t, s.link(file, dir, strings.Repeat("long", 60)), volume.ErrNoSpace)
	s.expectListed(dir, "short")
	s.must(s.resize(volumetest.Find(t, s, "hole").Ref, 4000))
	s.must(s.remove(dir, "short"))
	s.must(s.remove(s.Root(), "link", "f", "d"))
	s.finish()
}

func TestAnInlineDirectoryKeepsItsCookiesWhenItMovesToABlock(t *testing.T) {
	eachFormat(t, inlineFormats, func(t *testing.T, options string) {
		m := makeImage(t, 4*mib, nil, options)
		s := m.write()
		dir, file := s.create(s.Root(), "d", volume.Directory), s.create(s.Root(), "f", volume.Regular)
		names := numbered(7, 8)
		s.must(s.link(file, dir, names...))
		s.must(s.remove(dir, names[0], names[4]))
		s.must(s.rename(s.Root(), "d", s.create(s.Root(), "parent", volume.Directory), "d"))
		s.finish()
		m.expectStat("parent/d", inlineFlags, "Size: 124")
		before := mustList(t, m.open(), "parent/d", 0, all)
		expectNames(t, before, slices.Concat(names[1:4], names[5:]))

		s = m.write()
		s.must(s.link(file, dir, numbered(30, 100)...))
		s.finish()
		after := mustList(t, m.open(), "parent/d", 0, all)
		for _, e := range before {
			if !slices.Contains(after, e) {
				t.Errorf("%q no longer has the cookie %d and the inode %d", e.Name, e.Next, e.FileID)
			}
		}
		if len(after) != len(before)+30 {
			t.Errorf("%d names became %d", len(before), len(after))
		}
	})
}

func TestInlineOrphans(t *testing.T) {
	t.Parallel()
	cut := testimage.File("cut", 100)
	m := makeImage(t, 4*mib, volumetest.Tree{testimage.File("gone", 100), cut}, inlineFormats[0])
	v := m.open()
	m.debugfs("sif gone links_count 0", fmt.Sprint("sif gone dtime @", volumetest.Find(t, v, "cut").FileID), "unlink gone",
		"sif cut size 10", fmt.Sprint("ssv last_orphan ", volumetest.Find(t, v, "gone").FileID))
	m.write().finish()
	// debugfs shows all of i_block.
	m.expectFile("cut", append(cut.Content(0, 10), make([]byte, iBlockSize-10)...))
}
