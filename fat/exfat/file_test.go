package exfat_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func TestBytesPastTheValidLengthAreZeros(t *testing.T) {
	m := makeImage(t, sample)
	m.edit("sample", func(set []byte) { le.PutUint64(set[setValidLength:], 100) })
	c := m.card()
	want := append(sample.Content(0, 100), make([]byte, sample.Size-100)...)
	c.ExpectContents("sample", want)
	if extents := c.Extents("sample"); len(extents) != 2 || extents[1].Kind != volume.Hole {
		t.Errorf("%+v", extents)
	}
	want[5000] = 1
	c.Must(c.Write("sample", []byte{1}, 5000))
	c.ExpectContents("sample", want)
	c.Eject()
}

func TestContiguousFileGetsAChainOnlyWhenItMust(t *testing.T) {
	c, data := makeImage(t).card(), testimage.Noise("data", 5*cluster)
	contiguous := func() bool {
		c.Must(c.Sync())
		return load(t, c.Path).set("file")[setFlags]&noFatChain != 0
	}
	c.Put("file", data[:cluster])
	c.Must(c.Write("file", data[cluster:3*cluster], cluster))
	inPlace := contiguous()
	c.Put("in the way", []byte{1})
	c.Must(c.Write("file", data[3*cluster:], 3*cluster))
	if blocked := contiguous(); !inPlace || blocked {
		t.Errorf("NoFatChain is %t, and then %t", inPlace, blocked)
	}
	c.Eject()
	c.Open()
	c.ExpectContents("file", data)
}

func TestFileOverFourGibibytes(t *testing.T) {
	const size = 5 << 30
	c := fattest.Insert(t, openWritable, testimage.ExFAT(t, 6<<30, nil))
	free := c.Free()
	c.Put("huge", nil)
	c.Must(c.Set("huge", volume.Settings{Size: new(int64(size))}))
	if c.Must(c.Set("huge", volume.Settings{Size: new(int64(0))})); c.Free() != free {
		t.Errorf("%d bytes free, after %d", c.Free(), free)
	}
	c.Must(c.Close())
	c.Open()
	c.Must(c.Set("huge", volume.Settings{Size: new(int64(size))}))
	c.Expect(c.Set("huge", volume.Settings{Size: new(int64(1 << 62))}), volume.ErrNoSpace)
	if c.Eject(); c.Written > testimage.MiB {
		t.Errorf("%d bytes were written for no data", c.Written)
	}
	// The image is sparse, so its zeros can be declared valid.
	head := image{t, c.Peek(0, 8*testimage.MiB)}
	head.edit("huge", func(set []byte) { le.PutUint64(set[setValidLength:], size) })
	testimage.Patch(t, c.Path, 0, head.data)

	c.Open()
	c.Put("in the way", []byte{1})
	c.Must(c.Write("huge", []byte("across"), size-3))
	c.Eject()
	c.Open()
	got := make([]byte, 10)
	if n, _, err := c.Read(c.Find("huge").Ref, got, size-4); err != nil || string(got[:n]) != "\x00across" {
		t.Errorf("read %q, %v", got[:n], err)
	}
}

func TestTimesKeepTheirOffsets(t *testing.T) {
	m := makeImage(t, sample)
	open := func(offset int) *fattest.Card {
		return fattest.Insert(t, func(j *disk.Journal, write volume.WriteOptions) (volume.Writable, error) {
			return exfat.OpenWritable(j, exfat.Options{Location: time.FixedZone("", offset)}, write)
		}, m.card().Path)
	}
	for stored, ahead := range map[byte]time.Duration{0x80: 0, 0x80 | 22: 330 * time.Minute, 0xFF: -15 * time.Minute, 0xC0: -16 * time.Hour, 0: time.Hour} {
		m.edit("sample", func(set []byte) { set[setOffset], set[setHundredths] = stored, 199 })
		if got := open(3600).Find("sample").Modified; !got.Equal(testimage.Stamp.Add(1990*time.Millisecond - ahead)) {
			t.Errorf("with offset %#x: %v", stored, got.UTC())
		}
	}
	for offset, want := range map[int]struct{ stored, hour byte }{-5 * 3600: {0xEC, 0}, 3600: {0x84, 6}, 1000: {0x80, 5}} {
		c := open(offset)
		c.Must(c.Set("sample", volume.Settings{Modified: new(testimage.Stamp.Add(1234 * time.Millisecond))}))
		c.Eject()
		if set := load(t, c.Path).set("sample"); set[setOffset] != want.stored || set[setModified+1]>>3 != want.hour || set[setHundredths] != 123 {
			t.Errorf("in zone %d: %x", offset, set[:slot])
		}
	}
}

func TestCaseFollowsTheVolumesOwnTable(t *testing.T) {
	m := makeImage(t)
	// This table knows only ASCII, and that é is a small E.
	table := le.AppendUint16([]byte{0xFF, 0xFF}, 'a')
	for letter := range uint16(26) {
		table = le.AppendUint16(table, 'A'+letter)
	}
	table = append(table, 0xFF, 0xFF, 'é'-'z'-1, 0, 'E', 0)
	entry := m.special(0x82)
	copy(m.cluster(le.Uint32(entry[20:])), table)
	le.PutUint32(entry[4:], rotatingSum(0, table))
	le.PutUint64(entry[24:], uint64(len(table)))
	m.link(le.Uint32(entry[20:]), 0xFFFFFFFF)

	c := m.card()
	c.Put("é", nil)
	c.Put("ä", nil)
	c.Put("Ä", nil)
	c.Expect(c.Make("e", volume.Regular), volume.ErrExist)
	c.Must(c.Close())
	// The hash of the bytes 45 00.
	if got := le.Uint16(load(t, c.Path).set("\xE9")[setNameHash:]); got != 0x8022 {
		t.Errorf("the hash is %#x", got)
	}
}

func TestDirectoryWithNoClusterIsEmptyAndCanGrow(t *testing.T) {
	m := makeImage(t, testimage.File("dir", 0), sample)
	m.edit("dir", func(set []byte) { set[4] = 0x10 })
	c := m.card()
	c.ExpectNames("dir")
	c.Must(c.Rename("sample", "dir/sample"))
	c.Eject()
	c.Open()
	c.ExpectContents("dir/sample", sample.Content(0, sample.Size))
}

func TestVendorEntriesMoveAndDieWithTheirFile(t *testing.T) {
	m := makeImage(t, testimage.File("donor", 1), testimage.File("file", 0))
	vendor := append([]byte{0xE1, 1}, testimage.Noise("GUID", 18)...)
	vendor = append(vendor, m.set("donor")[setFirst:][:12]...)
	m.edit("donor", func(set []byte) { clear(set[setValidLength : 2*slot]) })
	m.edit("file", func(set []byte) { set[1]++; copy(set[3*slot:], vendor) })

	c := m.card()
	free := c.Free()
	c.Must(c.Rename("file", "a name that needs more entries"))
	c.Must(c.Rename("a name that needs more entries", "other"))
	c.Must(c.Write("other", []byte{1}, 0))
	c.Must(c.Sync())
	if set := load(t, c.Path).set("other"); set[1] != 3 || !bytes.Equal(set[3*slot:4*slot], vendor) {
		t.Errorf("the set is %x", set[:4*slot])
	}
	if c.Must(c.Remove("other")); c.Free() != free+cluster {
		t.Errorf("%d bytes free, after %d", c.Free(), free)
	}
	c.Eject()
}

func TestFlagsAreKept(t *testing.T) {
	m := makeImage(t)
	m.data[106] = 8 // ClearToZero
	c := m.card()
	c.Put("half", make([]byte, testimage.MiB))
	during := c.Peek(106, 2)
	if c.Eject(); !slices.Equal(during, []byte{2, 0}) || c.Peek(112, 1)[0] != 51 {
		t.Errorf("flags %x while changing, and %d percent in use after", during, c.Peek(112, 1)[0])
	}
	for flag, want := range map[byte]volume.ConditionKind{2: volume.Dirty, 4: volume.Damaged} {
		m.data[106] = flag
		m.card().ExpectReadOnly(want, "")
	}
}

func TestShortStepInLengthLeavesTheWholeFileValid(t *testing.T) {
	c := makeImage(t, sample).card()
	c.Must(c.Set("sample", volume.Settings{Size: new(int64(100_000))}))
	c.Eject()
	if valid := le.Uint64(load(t, c.Path).set("sample")[setValidLength:]); valid != 100_000 {
		t.Errorf("%d bytes are valid", valid)
	}
}
