package fat_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func TestLongNameSpansClustersThatAreApart(t *testing.T) {
	name := strings.Repeat("写", 255)
	m := make16(t, testimage.Dir("DIR"))
	first := m.start("DIR")
	entries := longEntry(units(name), "LONG")
	copy(m.cluster(900), entries[copy(m.cluster(first)[2*slotSize:sector], entries):])
	m.linkAll([]int{first, 900})
	v := m.open()
	expectNames(t, v, "DIR", name)
	_, err := v.Lookup(v.Root(), strings.Repeat("😀", 128))
	expectError(t, err, volume.ErrNameTooLong)
}

func TestStoredNames(t *testing.T) {
	short := func(name string) []byte { return shortEntry(name, 0, 0, 0) }
	long := func(name, alias string) []byte { return longEntry(units(name), alias) }
	patched := func(entries []byte, off int, b byte) []byte { entries[off] = b; return entries }
	const threePieces = "a name that takes up three pieces"
	m := make16(t)
	for name, c := range map[string]struct {
		entries [][]byte
		want    []string
	}{
		"surrogate pair across pieces": {[][]byte{long("twelve units😀", "A")}, []string{"twelve units😀"}},
		"no terminator":                {[][]byte{long("thirteen unit", "A")}, []string{"thirteen unit"}},
		"lone surrogates": {
			[][]byte{longEntry([]uint16{'a', 0xD800}, "A~1"), longEntry([]uint16{'a', 0xDC00}, "A~2")},
			[]string{"a\uFFFD", "A~2"},
		},
		"lower-case flags": {
			[][]byte{patched(short("A       TXT"), entryCase, 0x08), patched(short("B       TXT"), entryCase, 0x10), patched(short("K\x99LN    C"), entryCase, 0x18)},
			[]string{"a.TXT", "B.txt", "köln.c"},
		},
		"escaped deleted mark": {[][]byte{short("\x05A"), short("\xE5B")}, []string{"σA"}},
		"wrong checksum":       {[][]byte{patched(long("orphan", "A"), slotSize, 'B')}, []string{"B"}},
		"checksums disagree":   {[][]byte{patched(long(threePieces, "A"), slotSize+pieceChecksum, 0)}, []string{"A"}},
		"piece missing":        {[][]byte{slices.Delete(long(threePieces, "A"), slotSize, 2*slotSize)}, []string{"A"}},
		"first piece missing":  {[][]byte{slices.Delete(long(threePieces, "A"), 2*slotSize, 3*slotSize)}, []string{"A"}},
		"last piece deleted":   {[][]byte{patched(long(threePieces, "A"), 0, deleted)}, []string{"A"}},
		"ordinal out of range": {[][]byte{patched(long("a b", "A"), 0, 0x7F), patched(long("b c", "B"), 0, 0x40)}, []string{"A", "B"}},
		"orphan, then a name":  {[][]byte{long(threePieces, "A")[:2*slotSize], long("whole", "A")}, []string{"whole"}},
		"deleted entry between": {
			[][]byte{patched(long("old", "A"), slotSize, deleted), short("A")}, []string{"A"},
		},
		"over 255 units":    {[][]byte{long(strings.Repeat("n", 256), "A")}, []string{"A"}},
		"after the end":     {[][]byte{short("A"), make([]byte, slotSize), short("B")}, []string{"A"}},
		"slash and NUL":     {[][]byte{long("a/b", "A"), short("C\x00D/E")}, []string{"a_b", "C_D_E"}},
		"substitute taken":  {[][]byte{long("a/b", "A"), long("A_b", "B")}, []string{"A", "A_b"}},
		"reserved long":     {[][]byte{long(".", "A"), long("..", "B"), long("", "C")}, []string{"A", "B", "C"}},
		"reserved short":    {[][]byte{short(""), short("."), short("..")}, []string{"_", "_.", "_.."}},
		"twins":             {[][]byte{short("A       C"), short("A       C"), short("A       C"), short("A~1     C")}, []string{"A.C", "A~65537.C", "A~2.C", "A~1.C"}},
		"only case differs": {[][]byte{long("ä", "A~1"), long("Ä", "A~2")}, []string{"ä", "Ä"}},
		"name is an alias":  {[][]byte{long("first", "X"), long("x", "Y")}, []string{"first", "x"}},
	} {
		t.Run(name, func(t *testing.T) {
			m.setRoot(c.entries...)
			expectNames(t, m.open(), ".", c.want...)
		})
	}
}

func TestLookupIgnoresCaseAndKnowsAliases(t *testing.T) {
	v := make16(t, testimage.File("Holiday in Köln.jpeg", 1), testimage.File("kir", 1)).open()
	want := volumetest.Find(t, v, "Holiday in Köln.jpeg").Ref
	for _, name := range []string{"HOLIDAY IN KÖLN.JPEG", "holiday in köln.jpeg", "HOLIDA~1.JPE", "holida~1.jpe"} {
		if got := volumetest.Find(t, v, name).Ref; got != want {
			t.Errorf("%s is %+v, want %+v", name, got, want)
		}
	}
	_, err := v.Lookup(v.Root(), "kır")
	expectError(t, err, volume.ErrNotExist)
}

func TestInvalidUTF8MatchesNothing(t *testing.T) {
	m := make16(t)
	m.setRoot(longEntry([]uint16{0xD800}, "A"))
	v := m.open()
	_, err := v.Lookup(v.Root(), "\xFF")
	expectError(t, err, volume.ErrNotExist)
}

func TestShortNamesFollowTheCodePage(t *testing.T) {
	m := make16(t)
	for page, c := range map[fat.CodePage]struct{ stored, want string }{
		0:    {"\x9D", "¥"},
		437:  {"\x9D", "¥"},
		850:  {"\x9D", "Ø"},
		852:  {"\x9D", "Ł"},
		855:  {"\xA1", "А"},
		858:  {"\xD5", "€"},
		860:  {"\x8E", "Ã"},
		862:  {"\x80", "א"},
		863:  {"\x84", "Â"},
		865:  {"\xAF", "¤"},
		866:  {"\x9F", "Я"},
		874:  {"\xA1", "ก"},
		932:  {"\x95\x5C\x8E\xA6    TXT", "表示.TXT"},
		936:  {"\xD6\xD0\xCE\xC4", "中文"},
		949:  {"\xC7\xD1\x81\x41", "한갂"},
		950:  {"\xA4\xA4\xA4\xE5", "中文"},
		1258: {"\xD0", "Đ"},
	} {
		m.setRoot(shortEntry(c.stored, 0, 0, 0))
		expectNames(t, m.openWith(fat.Options{CodePage: page}, nil), ".", c.want)
	}

	// The second byte of this character is an ASCII capital, and the last character is cut in half.
	entry := shortEntry("\x83\x41B\x83", 0, 0, 0)
	entry[entryCase] = 0x08
	m.setRoot(entry)
	expectNames(t, m.openWith(fat.Options{CodePage: 932}, nil), ".", "アb\uFFFD")
}

func TestUnknownCodePageIsRefusedWithTheChoices(t *testing.T) {
	if err := fat.CodePage(0).Check(); err != nil {
		t.Error(err)
	}
	device := floppy()
	_, openErr := fat.Open(disk.NewRegion(device, 0, device.Size(), nil), fat.Options{CodePage: 1252})
	for _, err := range []error{openErr, fat.CodePage(1252).Check()} {
		if err == nil || !strings.Contains(err.Error(), "1252") || !strings.Contains(err.Error(), "437, 850, 852") {
			t.Errorf("got %v", err)
		}
	}
}
