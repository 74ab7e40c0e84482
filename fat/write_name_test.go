package fat_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func TestNewNamesGetTheirAliases(t *testing.T) {
	c := newCard(t, 4*testimage.MiB)
	var want []string
	for _, n := range []struct {
		name, alias string
		slots       volume.Cookie
	}{
		{"UPPER.TXT", "UPPER.TXT", 1}, {"lower.txt", "LOWER.TXT", 1}, {"half.TXT", "HALF.TXT", 1},
		{"MiXed.c", "MIXED.C", 2}, {".hidden", "HIDDEN~1", 2}, {"a.b.c.d", "ABC~1.D", 2},
		{"a+b=c.jpeg", "A_B_C~1.JPE", 2}, {"thirteen unit", "THIRTE~1", 2}, {"thirteen units", "THIRTE~2", 3},
		{"THIRTE~3", "THIRTE~3", 1}, {"thirteen again", "THIRTE~4", 3}, {"åß", "__~1", 2}, {" .x", "~1.X", 2},
		{strings.Repeat("n", 255), "NNNNNN~1", 21},
	} {
		var last, before volume.Cookie
		file := c.Put(n.name, []byte(n.name))
		c.Must(c.List(c.Root(), 0, volume.NamesOnly, func(e *volume.Entry) bool { before, last = last, e.Next; return true }))
		c.Must(c.Sync())
		if c.Find(n.alias).Ref != file.Ref || last-before != n.slots {
			t.Errorf("%q takes %d slots, want %d and the alias %s", n.name, last-before, n.slots, n.alias)
		}
		if got := testenv.Run(t, "mtype", "-i", c.Path, "::"+n.alias); got != n.name {
			t.Errorf("to mtools, %s holds %q", n.alias, got)
		}
		want = append(want, n.name)
	}
	c.Eject()
	if got := testenv.Run(t, "mdir", "-b", "-i", c.Path, "::"); got != "::/"+strings.Join(want, "\n::/")+"\n" {
		t.Errorf("mtools lists:\n%s", got)
	}
	c.Open()
	c.ExpectNames(".", want...)
}

func TestRenamingAFileMarksItForBackup(t *testing.T) {
	c := newCard(t, testimage.MiB)
	c.Put("OLD", nil)
	c.Put("KEPT", nil)
	c.Must(c.Make("DIR", volume.Directory))
	c.Eject()
	testenv.Run(t, "mattrib", "-i", c.Path, "-a", "::OLD", "::KEPT")
	c.Open()
	c.Must(c.Rename("OLD", "NEW"))
	c.Must(c.Rename("DIR", "SUB"))
	c.Eject()
	got := strings.Fields(testenv.Run(t, "mattrib", "-i", c.Path, "::NEW", "::KEPT", "::SUB"))
	if want := []string{"A", "::/NEW", "::/KEPT", "::/SUB"}; !slices.Equal(got, want) {
		t.Errorf("mattrib says %q, want %q", got, want)
	}
}

func TestFullFixedRootStillAllowsRenames(t *testing.T) {
	c := newCard(t, testimage.MiB, "-r", "16")
	for i := range 16 {
		c.Put(fmt.Sprint("F", i), []byte{byte(i)})
	}
	free := c.Free()
	c.Expect(c.Make("MORE", volume.Directory), volume.ErrNoSpace)
	c.Expect(c.Rename("F0", "needs two slots"), volume.ErrNoSpace)
	c.ExpectContents("F0", []byte{0})
	if c.Free() != free {
		t.Errorf("%d bytes free, and then %d", free, c.Free())
	}
	c.Must(c.Rename("F0", "g0"))
	c.Must(c.Rename("F2", "F9"))
	c.Must(c.Rename("F3", "two slots"))
	c.Eject()
}

func TestDirectoryTakes65536EntriesAndNoMore(t *testing.T) {
	m := make16(t, testimage.Dir("DIR"))
	m.fill(1<<16/slotsPerSector-1, numbered)
	c := m.card()
	for i := range slotsPerSector - 1 {
		c.Must(c.Make(fmt.Sprint("DIR/G", i), volume.Regular))
	}
	c.Expect(c.Make("DIR/Two slots", volume.Regular), volume.ErrNoSpace)
	c.Must(c.Make("DIR/LAST", volume.Regular))
	c.Expect(c.Make("DIR/MORE", volume.Regular), volume.ErrNoSpace)
	c.Must(c.Remove("DIR/F7"))
	c.Must(c.Make("DIR/MORE", volume.Regular))
	// fsck.fat compares every name with every other, which takes too long here.
	c.Must(c.Close())
	if got := strings.Count(testenv.Run(t, "mdir", "-b", "-i", c.Path, "::DIR"), "\n"); got != 1<<16-2 {
		t.Errorf("mtools lists %d names", got)
	}
}

func TestNewEntryJoinsNoLeftovers(t *testing.T) {
	m := make16(t)
	orphan := longEntry(units("an orphan"), "A")[:slotSize]
	copy(m.table(2), slices.Concat(orphan, make([]byte, slotSize), shortEntry("GHOST", 0, 0, 0)))
	c := m.card()
	c.ExpectReadOnly(volume.Damaged, "behind its end mark")
	c.Force = true
	c.Open()
	c.Put("A", nil)
	c.Eject()
	c.Open()
	c.ExpectNames(".", "A")
}

func TestTwinsThatDifferInCaseCanBeChanged(t *testing.T) {
	m := make16(t)
	m.setRoot(longEntry(units("ä"), "A~1"), longEntry(units("Ä"), "A~2"), longEntry(units("b"), "B~1"), longEntry(units("B"), "B~2"))
	c := m.card()
	second := c.Find("Ä")
	c.Must(c.Remove("ä"))
	if got := c.Find("ä"); got.Ref != second.Ref {
		t.Errorf("got %+v, want the remaining twin", got)
	}
	c.Must(c.Rename("b", "B"))
	c.ExpectNames(".", "Ä", "B")
	c.Eject()
}

func TestFilesBehindAStrayEndMarkAreNotOverwritten(t *testing.T) {
	m := make32(t, testimage.Dir("DIR"), testimage.File("DIR/HIDDEN", 1))
	copy(m.entry("HIDDEN")[5*slotSize:], m.entry("HIDDEN")[:slotSize])
	m.entry("HIDDEN")[0] = 0
	m.card().ExpectReadOnly(volume.Damaged, "behind its end mark")
}

func TestRenameToAShortNameDropsTheMarkOfADummyAlias(t *testing.T) {
	m := make16(t)
	dummy, encrypted := longEntry(units("dummy"), "\x01/"), shortEntry("SECRET", 0, 0, 0)
	dummy[slotSize+entryCase], encrypted[entryCase] = 0x20, 0x21
	m.setRoot(dummy, encrypted)
	c := m.card()
	c.Must(c.Rename("dummy", "PLAIN"))
	c.Must(c.Rename("SECRET", "A long name"))
	c.Eject()
	if flags := load(t, c.Path).entry("ALONGN~1")[entryCase]; flags != 0x21 {
		t.Errorf("the encrypted file's flags are %#x", flags)
	}
}

func TestUnreadableLongNameGoesWithItsEntry(t *testing.T) {
	m := make16(t)
	entries := longEntry(units("odd"), "A")
	entries[0] |= 0x20 // fsck.fat ignores this bit of the ordinal
	m.setRoot(entries)
	c := m.card()
	c.Must(c.Remove("A"))
	c.Eject()
}
