package fat_test

import (
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestReadOnlyAttributeShowsOnlyOnFiles(t *testing.T) {
	path := testimage.FAT(t, 4*testimage.MiB, volumetest.Tree{sample, testimage.File("LOCKED", 1), testimage.Dir("DIR")}, "-s", "4")
	testenv.Run(t, "mattrib", "-i", path, "+r", "+h", "+s", "::LOCKED", "::DIR")
	v := openFile(t, path)
	for name, want := range map[string]struct {
		mode       string
		size, used int64
	}{"FILE": {"-rwxrwxrwx", 3000, 4096}, "LOCKED": {"-r-xr-xr-x", 1, 2048}, "DIR": {"drwxrwxrwx", 2048, 2048}} {
		got := volumetest.Find(t, v, name)
		if got.FileMode().String() != want.mode || got.Size != want.size || got.Used != want.used ||
			got.Links != 1 || got.UID != 0 || got.GID != 0 || !got.Changed.Equal(got.Modified) {
			t.Errorf("%s: %+v, want %+v", name, got, want)
		}
	}
}

func TestTimesTakeTheOffsetOfTheirOwnDate(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	testenv.Check(t, err)
	winter, summer := testimage.File("WINTER", 0), testimage.File("SUMMER", 0)
	summer.Modified = winter.Modified.AddDate(0, 4, 0)
	m := make16(t, winter, summer)
	v := m.openWith(fat.Options{Location: berlin}, nil)
	for name, want := range map[string]time.Time{"WINTER": winter.Modified.Add(-time.Hour), "SUMMER": summer.Modified.Add(-2 * time.Hour)} {
		if got := volumetest.Find(t, v, name).Modified; !got.Equal(want) {
			t.Errorf("%s: %v, want %v", name, got, want)
		}
	}
	if got := volumetest.Find(t, m.openWith(fat.Options{}, nil), "WINTER").Modified.Location(); got != time.Local {
		t.Errorf("the default zone is %v", got)
	}
}

func TestMissingAndImpossibleTimesAreMadeSensible(t *testing.T) {
	date := func(year, month, day uint32) uint32 { return ((year-1980)<<9 | month<<5 | day) << 16 }
	m := make16(t)
	for _, c := range []struct {
		created, written, accessed uint32
		wantModified, wantAccessed string
	}{
		{0, 0, 0, "1980-01-01 00:00:00", "1980-01-01 00:00:00"},
		{date(1999, 5, 6) | 1, 0, 0, "1999-05-06 00:00:02", "1999-05-06 00:00:02"},
		{0, date(2001, 0, 0), date(2020, 2, 29), "2001-01-01 00:00:00", "2020-02-29 00:00:00"},
		{0, date(2023, 2, 31), date(2024, 2, 31), "2023-02-28 00:00:00", "2024-02-29 00:00:00"},
		{0, 0xFFFFFFFF, 0, "2107-12-31 23:59:58", "2107-12-31 23:59:58"},
	} {
		e := shortEntry("A", 0, 0, 0)
		le.PutUint32(e[entryCreated+1:], c.created)
		le.PutUint16(e[entryAccessed:], uint16(c.accessed>>16))
		le.PutUint32(e[entryWritten:], c.written)
		m.setRoot(e)
		got := volumetest.Find(t, m.open(), "A")
		if got.Modified.Format(time.DateTime) != c.wantModified || got.Accessed.Format(time.DateTime) != c.wantAccessed {
			t.Errorf("%+v: modified %v, accessed %v", c, got.Modified, got.Accessed)
		}
	}
}

func TestRootTimeFollowsItsEntriesAlone(t *testing.T) {
	rootTime := func(m *image) time.Time { return volumetest.Find(t, m.open(), ".").Modified }
	if got := rootTime(make16(t)); !got.Equal(time.Date(1980, time.January, 1, 0, 0, 0, 0, time.UTC)) {
		t.Errorf("an empty root has %v", got)
	}
	m := make32(t, sample, testimage.File("OTHER", 1))
	before := rootTime(m)
	m.entry("FILE")[entryWritten]++
	m.entry("FILE")[entrySize]++
	if got := rootTime(m); !got.Equal(before) || !got.Truncate(time.Second).Equal(testimage.Stamp) {
		t.Errorf("writing a file moved the root from %v to %v", before, got)
	}
	m.entry("FILE")[0] = 'P'
	renamed := rootTime(m)
	m.entry("OTHER")[0] = deleted
	if removed := rootTime(m); renamed.Equal(before) || removed.Equal(renamed) {
		t.Errorf("%v, then %v after a rename and %v after a removal", before, renamed, removed)
	}
}
