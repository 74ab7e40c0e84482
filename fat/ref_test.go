package fat_test

import (
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

var nested = volumetest.Tree{testimage.Dir("TOP"), testimage.Dir("TOP/MID"), testimage.File("TOP/MID/LEAF", 700), testimage.Dir("OTHER")}

func TestRefGoesStaleWithItsFile(t *testing.T) {
	for name, change := range map[string]func(*image){
		"deleted":             func(m *image) { m.entry("LEAF")[0] = deleted },
		"another name":        func(m *image) { m.entry("LEAF")[0] = 'D' },
		"created 10 ms later": func(m *image) { m.entry("LEAF")[entryCreated]++ },
		"created another day": func(m *image) { m.entry("LEAF")[entryCreated+3]++ },
		"behind the end mark": func(m *image) { m.cluster(m.start("MID"))[0] = 0 },
		"directory freed":     func(m *image) { m.link(m.start("MID"), 0) },
		"directory unlinked":  func(m *image) { m.entry("MID")[0] = deleted },
		"ancestor unlinked":   func(m *image) { m.entry("TOP")[0] = deleted },
		"directory's bytes are now a file's data": func(m *image) {
			e := m.entry("MID")
			e[entryAttr] = 0
			le.PutUint32(e[entrySize:], sector)
		},
		"detached cycle": func(m *image) {
			top, mid := m.start("TOP"), m.start("MID")
			m.entry("TOP")[0] = deleted
			le.PutUint16(m.cluster(top)[slotSize+entryLow:], uint16(mid))
			copy(m.cluster(mid)[3*slotSize:], shortEntry("BACK", attrDirectory, top, 0))
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := make16(t, nested...)
			ref := volumetest.Find(t, m.open(), "TOP/MID/LEAF").Ref
			change(m)
			_, err := m.open().Attr(ref)
			expectError(t, err, volume.ErrStale)
		})
	}
}

func TestRefOutlivesChangesMadeElsewhere(t *testing.T) {
	path := testimage.FAT(t, 4*testimage.MiB, nested)
	want := volumetest.Find(t, openFile(t, path), "TOP/MID/LEAF")
	testenv.Run(t, "mattrib", "-i", path, "+r", "::TOP/MID/LEAF")
	testenv.Run(t, "mmove", "-i", path, "::TOP/MID", "::OTHER")
	if got, err := openFile(t, path).Attr(want.Ref); err != nil || got.FileID != want.FileID {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestNodeHasOnlyOneRef(t *testing.T) {
	m := make32(t, sample)
	v := m.open()
	ref := volumetest.Find(t, v, "FILE").Ref
	ref.ID = volume.NodeID(le.Uint32(m.data[44:]))<<16 | ref.ID&0xFFFF // the root by its cluster
	_, err := v.Attr(ref)
	expectError(t, err, volume.ErrStale)
}

func TestUnusualDotEntriesStillLeadToTheParent(t *testing.T) {
	m := make32(t, nested...)
	ref := volumetest.Find(t, m.open(), "TOP/MID/LEAF").Ref
	top := m.cluster(m.start("TOP"))
	top[slotSize+entryLow] = m.data[44] // the root's real cluster, instead of zero
	copy(top, slices.Concat(
		longEntry(units("."), ".")[:slotSize], top[:slotSize],
		longEntry(units(".."), "..")[:slotSize], top[slotSize:3*slotSize]))
	v := m.open()
	_, err := v.Attr(ref)
	testenv.Check(t, err)
	expectNames(t, v, "TOP", "MID")
}

func TestDirectoryWithAWrongDotDotStaysReadable(t *testing.T) {
	m := make16(t, nested...)
	le.PutUint16(m.cluster(m.start("TOP"))[slotSize+entryLow:], uint16(m.start("OTHER")))
	v := m.open()
	testimage.ExpectContent(t, v, nested[2])
	if got := volumetest.Find(t, v, "TOP/MID/../..").Ref; got != v.Root() {
		t.Errorf("the way up ends at %+v", got)
	}
}

func TestDirectoryNamedLikeADotEntryStaysReachable(t *testing.T) {
	m := make16(t, nested...)
	copy(m.entry("TOP"), padded(".."))
	copy(m.table(2)[2*slotSize:], shortEntry(".", attrDirectory, 0, 0))
	v := m.open()
	expectNames(t, v, ".", "_..", "OTHER")
	expectNames(t, v, "_..", "MID")
}
