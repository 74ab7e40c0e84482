package ext2

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// expectLookups wants each name to be found in "d".
func expectLookups(t testing.TB, v *fileSystem, names []string) {
	t.Helper()
	dir := volumetest.Find(t, v, "d").Ref
	for _, name := range names {
		if _, err := v.Lookup(dir, name); err != nil {
			t.Fatalf("looking up %q: %v", name, err)
		}
	}
}

// A wrong hash would put names in the wrong leaves, which the suite reports as damage.
func TestEveryHash(t *testing.T) {
	t.Parallel()
	var names []string
	for length := 1; length <= 80; length++ {
		names = append(names, strings.Repeat("aé€", 14)[:length], strings.Repeat("z", length))
	}
	names = append(names, numbered(3, 255)...)
	base := makeImage(t, 2*mib, folder("d", names), "-t ext2")
	for _, algorithm := range []string{"legacy", "half_md4", "tea"} {
		for _, setting := range []string{"flags 1", "flags 2", "hash_seed null"} {
			t.Run(algorithm+" "+setting, func(t *testing.T) {
				m := base.copyFor(t)
				m.debugfs("ssv def_hash_version "+algorithm, "ssv "+setting)
				m.numbers(m.index().htree(), `Hash Version: (\d)`)
				v := m.open()
				expectLookups(t, v, names)
				expectNames(t, mustList(t, v, "d", 0, all), names)
				expectCondition(t, v, volume.Damaged, "")
			})
		}
	}
}

func TestIndexedAccessReadsLittle(t *testing.T) {
	t.Parallel()
	names := numbered(900, 200)
	m := makeImage(t, 4*mib, folder("d", names), "-t ext4 -b 1024").index()
	m.numbers(m.htree(), `Indirect levels: (1)`)
	entries := mustList(t, m.open(), "d", 0, all)
	expectNames(t, entries, names)
	for i := 0; i+1 < len(entries); i += 29 {
		for what, call := range map[string]func(*fileSystem, volume.Ref){
			"resuming": func(v *fileSystem, dir volume.Ref) {
				if got, err := list(v, dir, entries[i].Next, 1); err != nil || got[0] != entries[i+1] {
					t.Errorf("entry %d is followed by %+v, %v", i, got, err)
				}
			},
			"missing": func(v *fileSystem, dir volume.Ref) {
				_, err := v.Lookup(dir, fmt.Sprint(i))
				expectError(t, err, volume.ErrNotExist)
			},
		} {
			v, reads := m.openCounting()
			dir := volumetest.Find(t, v, "d").Ref
			reads.Store(0)
			// The root, and two each of nodes and leaves.
			if call(v, dir); reads.Load() > 5 {
				t.Errorf("%s at entry %d took %d reads", what, i, reads.Load())
			}
		}
	}
}

// A directory needs 50,000 long names before the tools give it a third level, so the test puts one
// in: the root's entries move to a new node, and the root points only there.
func TestThreeLevelIndex(t *testing.T) {
	t.Parallel()
	names := numbered(600, 250)
	m := makeImage(t, 4*mib, folder("d", names), "-t ext2 -b 1024 -O large_dir").index()
	added := volumetest.Find(t, m.open(), "d").Size / 1024
	m.debugfs("expand d")
	root, node := m.blockOffset("d", 0), m.blockOffset("d", added)
	m.patch(node+dxNodeEntries, m.bytes()[root+dxRootEntries:root+1024]...)
	m.patch(node+dxNodeEntries, (1024-dxNodeEntries)/dxEntrySize)
	m.patch(root+int64(dxIndirectLevels), 2)
	m.patch(root+dxRootEntries+int64(dxCount), 1, 0, byte(added), byte(added>>8))
	testenv.Run(t, "e2fsck", "-fn", m.path)
	v := m.open()
	expectLookups(t, v, names)
	expectNames(t, mustList(t, v, "d", 0, all), names)
	expectCondition(t, v, volume.Damaged, "")
}

func TestDamagedIndexHidesNoNames(t *testing.T) {
	t.Parallel()
	names := numbered(100, 100)
	base := makeImage(t, 2*mib, folder("d", names), "-t ext2 -b 1024").index()
	want, root := mustList(t, base.open(), "d", 0, all), base.blockOffset("d", 0)
	const third = dxRootEntries + 2*dxEntrySize
	for name, c := range map[string]struct {
		off   int64
		value byte
	}{
		"unknown hash":     {int64(dxHashVersion), 9},
		"too many levels":  {int64(dxIndirectLevels), 1},
		"impossible count": {dxRootEntries + int64(dxCount), 255},
		"lowered count":    {dxRootEntries + int64(dxCount), 3},
		"raised key":       {third + 3, 0xF0},
		"lowered key":      {third + 3, 0},
		"other leaf":       {third + int64(dxBlock), 1},
		"leaf is the root": {third + int64(dxBlock), 0},
		"leaf is beyond":   {third + int64(dxBlock), 200},
	} {
		t.Run(name, func(t *testing.T) {
			m := base.copyFor(t)
			m.patch(root+c.off, c.value)
			v := m.open()
			expectLookups(t, v, append(names, ".."))
			_, err := v.Lookup(volumetest.Find(t, v, "d").Ref, "absent")
			expectError(t, err, volume.ErrNotExist)
			expectCondition(t, v, volume.Damaged, "directory")
			if got := mustList(t, m.open(), "d", 0, all); !slices.Equal(got, want) {
				t.Errorf("the listing or its cookies changed: %d entries, want %d", len(got), len(want))
			}
		})
	}
}

func TestDamagedBlockLosesOnlyItsOwnNames(t *testing.T) {
	t.Parallel()
	names := numbered(100, 100)
	linear := makeImage(t, 2*mib, folder("d", names), "-t ext2 -b 1024")
	for _, m := range []image{linear.copyFor(t).index(), linear} {
		off := m.blockOffset("d", 2)
		block := string(m.bytes()[off : off+1024])
		intact := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return strings.Contains(block, name) })
		m.patch(off, make([]byte, 1024)...)
		v := m.open()
		dir := volumetest.Find(t, v, "d").Ref
		var listed []volume.Entry
		for from := volume.Cookie(0); ; from = listed[len(listed)-1].Next {
			page, err := list(v, dir, from, 7)
			if listed = append(listed, page...); len(page) < 7 || err != nil {
				expectDamage(t, err, "directory block 2 ")
				break
			}
		}
		expectNames(t, listed, intact)
		expectLookups(t, v, intact)
		_, err := v.Lookup(dir, "perhaps lost")
		expectDamage(t, err, "directory block 2 ")
	}
}

func TestNameWithASlashIsNeverListed(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 2*mib, folder("d", []string{"..-escape", "good"}), "-t ext2")
	m.patch(int64(strings.Index(string(m.bytes()), "..-escape")+2), '/')
	v := m.open()
	entries, err := list(v, volumetest.Find(t, v, "d").Ref, 0, all)
	expectDamage(t, err, "illegal name")
	expectNames(t, entries, []string{"good"})
}

func TestCasefoldDirectory(t *testing.T) {
	t.Parallel()
	names := append(numbered(100, 50), "README", "Straße", "Köln")
	m := makeImage(t, 4*mib, append(folder("d", names), testimage.File("plain", 0)), "-t ext4 -O casefold")
	m.debugfs("sif d flags 0x40080000")
	v := m.index().open()
	expectLookups(t, v, append(names, "readme", "STRASSE", "KO\u0308LN"))
	expectNames(t, mustList(t, v, "d", 0, all), names)
	_, err := v.Lookup(v.Root(), "PLAIN")
	expectError(t, err, volume.ErrNotExist)
	expectCondition(t, v, volume.ReadOnlyFeature, "")
	expectCondition(t, v, volume.Damaged, "")
}
