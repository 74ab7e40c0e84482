package ext2

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// addFlags is the debugfs command that gives flags to a node with extents.
func addFlags(path string, flags inodeFlags) string {
	return fmt.Sprintf("sif %s flags %#x", path, flags|inodeExtents)
}

// casefolded opens a volume with a casefolded directory "d", and a file "f" to link into it.
func casefolded(t *testing.T, options string) (s *session, dir, file volume.Ref) {
	t.Helper()
	m := makeImage(t, 8*mib, volumetest.Tree{testimage.Dir("d"), testimage.File("f", 0)}, "-t ext4 -O casefold "+options)
	m.debugfs(addFlags("d", inodeCasefold))
	s = m.write()
	return s, volumetest.Find(t, s, "d").Ref, volumetest.Find(t, s, "f").Ref
}

func (s *session) names(dir volume.Ref) (names []string) {
	s.must(s.List(dir, 0, volume.NamesOnly, func(e *volume.Entry) bool {
		if !isDot(e.Name) {
			names = append(names, e.Name)
		}
		return true
	}))
	return names
}

func (s *session) expectListed(dir volume.Ref, want ...string) {
	s.Helper()
	if got := s.names(dir); !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		s.Errorf("the names are %.40q, want %.40q", got, want)
	}
}

func TestSpellingsOfANameAreOneEntry(t *testing.T) {
	for name, c := range map[string]struct {
		options string
		others  int
	}{"one block": {"", 0}, "indexed": {"", 200}, "tabulated": {"-O ^dir_index", 200}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, dir, file := casefolded(t, "-b 1024 "+c.options)
			others := numbered(c.others, 50)
			s.must(s.link(file, dir, others...))
			for _, pair := range [][2]string{{"README", "readme"}, {"Straße", "STRASSE"}, {"Köln", "KO\u0308LN"}, {"\u2764\uFE0F", "\u2764"}} {
				node := s.create(dir, pair[0], volume.Regular)
				expectError(t, s.link(file, dir, pair[1]), volume.ErrExist)
				s.must(s.rename(dir, pair[0], dir, pair[1]))
				s.expectListed(dir, append(others, pair[1])...)
				if found, err := s.Lookup(dir, pair[0]); err != nil || found.Ref != node {
					t.Errorf("%q gives %+v, %v", pair[0], found, err)
				}
				// A name that is replaced keeps its spelling.
				s.create(dir, "new", volume.Regular)
				s.must(s.rename(dir, "NEW", dir, pair[0]))
				s.expectListed(dir, append(others, pair[1])...)
				s.must(s.remove(dir, pair[0]))
			}
			// Two links to one file both stay.
			s.must(s.link(file, dir, "a", "b"))
			s.must(s.rename(dir, "A", dir, "B"))
			s.must(s.rename(s.Root(), "f", dir, "A"))
			s.expectListed(dir, append(others, "a", "b")...)
			s.finish()
		})
	}
}

func TestOnlyDirectoriesInheritCasefolding(t *testing.T) {
	t.Parallel()
	s, dir, file := casefolded(t, "")
	sub := s.create(dir, "sub", volume.Directory)
	s.create(sub, "file", volume.Regular)
	expectError(t, s.link(file, sub, "FILE"), volume.ErrExist)
	s.must(s.link(file, s.Root(), "F"))
	s.finish()
	s.expectStat("d/sub", "Flags: 0x40080000")
	s.expectStat("d/sub/file", "Flags: 0x80000")
}

func TestNamesThatACasefoldedDirectoryRefuses(t *testing.T) {
	t.Parallel()
	s, dir, file := casefolded(t, "-E encoding_flags=strict")
	for _, name := range []string{"caf\xE9", "25\xB0", ".\u200B", ".\u00AD."} {
		expectError(t, s.link(file, dir, name), volume.ErrInvalid)
		_, err := s.Lookup(dir, name)
		expectError(t, err, volume.ErrNotExist)
	}
	s.must(s.link(file, s.Root(), "caf\xE9"))
	s.finish()
}

// e2fsck checks that each name's hash belongs to its leaf, with the tables that Linux has.
func TestEveryCharacterIsHashedAsE2fsckDoes(t *testing.T) {
	t.Parallel()
	var names []string
	var name []byte
	for r := rune(utf8.RuneSelf); r <= 0xE1000; r++ {
		// Between the planes of scripts and of tags, only the compatibility ideographs change.
		if !utf8.ValidRune(r) || r >= 0x20000 && r < 0xE0000 && r>>11 != 0x2F800>>11 {
			continue
		}
		if name = utf8.AppendRune(name, r); len(name) > 240 {
			names, name = append(names, fmt.Sprintf("N%d%s", len(names), name)), nil
		}
	}
	for i := range 20 {
		for _, odd := range []string{"Caf\xE9", "25\xB0C", "É\xA9\u0323", "A\u0301\u200D\u0323", "\u0345\u0301", strings.Repeat("\u0390", 120)} {
			names = append(names, fmt.Sprint(odd, i))
		}
	}
	for _, hash := range []string{"half_md4", "tea"} {
		s, dir, file := casefolded(t, "-b 4096")
		s.close()
		s.debugfs("ssv def_hash_version " + hash)
		s = s.write()
		s.must(s.link(file, dir, names...))
		s.expectListed(dir, names...)
		s.finish()
	}
}

func TestExactSpellingWinsAmongNamesThatFoldAlike(t *testing.T) {
	t.Parallel()
	tree := volumetest.Tree{testimage.Dir("d"), testimage.File("d/README", 1), testimage.File("d/readme", 2)}
	m := makeImage(t, 4*mib, tree, "-t ext4 -O casefold")
	m.debugfs(addFlags("d", inodeCasefold))
	s := m.write()
	dir := volumetest.Find(t, s, "d").Ref
	s.must(s.rename(dir, "README", dir, "README"))
	testimage.ExpectContent(t, s, tree[1])
	testimage.ExpectContent(t, s, tree[2])
	s.must(s.remove(dir, "readme"))
	s.expectListed(dir, "README")
	s.finish()
}

func TestAnUnknownEncodingIsReadWithoutItsIndex(t *testing.T) {
	t.Parallel()
	names := numbered(100, 50)
	m := makeImage(t, 4*mib, folder("d", names), "-t ext4 -b 1024 -O casefold").index()
	// The index was built from names that were not folded, as ours would not match another version's.
	m.debugfs(addFlags("d", inodeCasefold|inodeIndex), "ssv encoding 2")
	v := m.open()
	expectLookups(t, v, names)
	expectNames(t, mustList(t, v, "d", 0, all), names)
	expectCondition(t, v, volume.ReadOnlyFeature, "unknown encoding 2")
	expectCondition(t, v, volume.Damaged, "")
}
