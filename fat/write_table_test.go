package fat_test

import (
	"bytes"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func TestBothDirtyFlagsAreSetWhileChanging(t *testing.T) {
	for _, c := range []struct {
		m               *image
		state, flagsTop int
		clean           byte
	}{{make16(t), 37, 3, 0x80}, {make32(t), 65, 7, 0x08}} {
		card := c.m.card()
		card.Put("new", []byte{1})
		m := load(t, card.Path)
		if m.data[c.state] != 1 || (m.table(0)[c.flagsTop]|m.table(1)[c.flagsTop])&c.clean != 0 {
			t.Errorf("state %#x, FAT %x", m.data[c.state], m.table(0)[:8])
		}
		card.Must(card.Close())
		expectConditions(t, load(t, card.Path).open())
	}
}

func TestWrongFreeCountIsPutRight(t *testing.T) {
	path := testimage.FAT(t, 34*testimage.MiB, nil, "-F", "32", "-s", "1")
	testimage.Patch(t, path, sector+488, []byte{7, 0, 0, 0})
	c := fattest.Insert(t, openWritable, path)
	c.Put("new", make([]byte, 20*sector))
	c.Eject()
}

func TestOnlyTheActiveFATIsWrittenAndItsTopBitsStay(t *testing.T) {
	m := make32(t)
	m.data[40] = 0x81
	for c := 3; c < 20; c++ {
		m.table(1)[c*4+3] = 0xA0
	}
	c := m.card()
	c.Put("gone", make([]byte, 2*sector))
	c.Put("kept", make([]byte, 2*sector))
	c.Must(c.Remove("gone"))
	c.Must(c.Close())
	after := load(t, c.Path)
	want := "\x00\x00\x00\xA0\x00\x00\x00\xA0\x06\x00\x00\xA0\xFF\xFF\xFF\xAF"
	if got := after.table(1)[3*4:][:16]; string(got) != want || !bytes.Equal(after.table(0)[:sector], m.table(0)[:sector]) {
		t.Errorf("the active FAT has %x, and the other %x", got, after.table(0)[:32])
	}
}

func TestFileGrowsToFourGibibytesLessOne(t *testing.T) {
	const clusters = 1 << 17
	path := testimage.FAT(t, 5<<30, nil, "-F", "32", "-s", "64", "-f", "1")
	head := &image{data: make([]byte, testimage.MiB)}
	_, err := testimage.Region(t, path, nil).ReadAt(head.data, 0)
	testenv.Check(t, err)
	head.linkAll(sequence(3, clusters-1))
	copy(head.table(1), shortEntry("HUGE", 0, 3, 0))
	le.PutUint32(head.table(1)[entrySize:], math.MaxUint32-40_000)
	testimage.Patch(t, path, 0, head.data)

	c := fattest.Insert(t, openWritable, path)
	c.Expect(c.Write("HUGE", []byte("end!"), math.MaxUint32-3), volume.ErrTooBig)
	c.Expect(c.Set("HUGE", volume.Settings{Size: new(int64(1 << 32))}), volume.ErrTooBig)
	c.Must(c.Write("HUGE", []byte("end"), math.MaxUint32-3))
	c.Must(c.Close())
	c.Open()
	got := make([]byte, 9)
	if n, attr, err := c.Read(c.Find("HUGE").Ref, got, math.MaxUint32-4); err != nil || string(got[:n]) != "\x00end" || attr.Used != 1<<32 {
		t.Errorf("read %q of %+v, %v", got[:n], attr, err)
	}
	c.Must(c.Set("HUGE", volume.Settings{Size: new(int64(5))}))
	c.Eject()
}

func TestTimesAreWrittenWithTheOffsetOfTheirOwnDate(t *testing.T) {
	berlin, err := time.LoadLocation("Europe/Berlin")
	testenv.Check(t, err)
	c := fattest.Insert(t, func(j *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
		return fat.OpenWritable(j, fat.Options{Location: berlin}, write)
	}, testimage.FAT(t, testimage.MiB, nil))
	c.Put("A", nil)
	for want, at := range map[string]time.Time{
		"2021-03-04   6:06": testimage.Stamp,
		"2021-07-04   7:06": testimage.Stamp.AddDate(0, 4, 0),
		"1980-01-01   0:00": time.Unix(1, 0),
		"2107-12-31  23:59": testimage.Stamp.AddDate(200, 0, 0),
	} {
		c.Must(c.Set("A", volume.Settings{Modified: &at}))
		c.Must(c.Sync())
		if got := testenv.Run(t, "mdir", "-i", c.Path, "::A"); !strings.Contains(got, want) {
			t.Errorf("%v is listed as:\n%s", at, got)
		}
	}
	c.Eject()
}

func TestDamageIsFoundBeforeWritingAndNeverSpreads(t *testing.T) {
	victim, keeper := testimage.File("VICTIM", 4*sector), testimage.File("KEEPER", 4*sector)
	for mention, damage := range map[string]func(m *image, first int){
		"also belongs": func(m *image, first int) { m.link(first+1, m.start("KEEPER")+2) },
		"loops":        func(m *image, first int) { m.link(first+2, first) },
		"out of range": func(m *image, first int) { m.link(first+1, 0xF000) },
		"marked free":  func(m *image, first int) { m.link(first, 0) },
		"too soon":     func(m *image, _ int) { le.PutUint32(m.entry("VICTIM")[entrySize:], math.MaxUint32) },
	} {
		t.Run(mention, func(t *testing.T) {
			m := make16(t, victim, keeper)
			first := m.start("VICTIM")
			damage(m, first)
			c := m.card()
			c.ExpectReadOnly(volume.Damaged, mention)
			for _, change := range []func() error{
				func() error { return c.Remove("VICTIM") },
				func() error { return c.Write("VICTIM", make([]byte, 4*sector), 0) },
				func() error { return c.Set("VICTIM", volume.Settings{Size: new(int64(1))}) },
			} {
				c.Force = true
				c.Open()
				c.Must(c.Make("new", volume.Regular))
				c.Must(c.Write("new", make([]byte, 9*sector), 0))
				c.Must(c.Remove("new"))
				expectCorrupt(t, change(), "chain")
				c.Must(c.Close())
			}
			testimage.ExpectContent(t, c.Volume, keeper)
			if !bytes.Equal(load(t, c.Path).cluster(first)[:4*sector], victim.Content(0, 4*sector)) {
				t.Error("the damaged file's clusters were overwritten")
			}
		})
	}
}

func TestCrowdOfCrossLinksEndsTheAuditAndAllWriting(t *testing.T) {
	m := make16(t, testimage.Dir("DIR"))
	m.linkAll(sequence(3000, 4000))
	m.fill(2000, func(s int) []byte {
		e := numbered(s)
		copy(e[entryLow:], shortEntry("", 0, 3000, 4000*sector)[entryLow:])
		return e
	})
	c := m.card()
	c.ExpectReadOnly(volume.Damaged, "also belongs")
	c.Force = true
	c.Open()
	expectCorrupt(t, c.Make("new", volume.Regular), "also belongs")
}
