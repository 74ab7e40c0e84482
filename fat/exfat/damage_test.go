package exfat_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/imgnfs/imgnfs/fat/exfat"
	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

func TestOtherFormatsAreUnrecognised(t *testing.T) {
	reformatted := makeImage(t)
	copy(reformatted.data[3:], "NTFS    ")
	partitioned := makeImage(t)
	copy(partitioned.data[446:], "\x00\x00\x00\x00\x83\x00\x00\x00\x00\x08\x00\x00\x00\x08\x00\x00")
	for name, m := range map[string]*image{
		"one byte":    {t, []byte{0}},
		"FAT":         load(t, testimage.FAT(t, testimage.MiB, nil)),
		"ext":         load(t, testimage.Ext(t, testimage.MiB, nil)),
		"reformatted": reformatted,
		"partitioned": partitioned,
	} {
		if _, err := m.tryOpen(); !errors.Is(err, volume.ErrUnrecognised) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestDamagedBootRegionGivesWayToItsBackup(t *testing.T) {
	for _, damage := range []func([]byte){func(d []byte) { clear(d[:512]) }, func(d []byte) { d[92]++ }, func(d []byte) { d[5000]++ }} {
		m := makeImage(t, sample)
		damage(m.data)
		c := m.card()
		c.Force = true
		c.Open()
		c.ExpectReadOnly(volume.FromBackup, "boot region")
		expectSample(c)
	}
}

func TestAbsurdBootFieldsAreNamed(t *testing.T) {
	m := makeImage(t)
	clear(m.data[12*512:][:512])
	sound := bytes.Clone(m.data[:12*512])
	for off, mention := range map[int]string{79: "length", 83: "FAT's place", 87: "FAT's place", 95: "count of clusters", 99: "root cluster", 108: "sector size", 109: "cluster size", 110: "number of FATs"} {
		m.data[off] = 0xFF
		sealBoot(m.data)
		_, err := m.tryOpen()
		fattest.ExpectCorrupt(t, err, mention)
		copy(m.data, sound)
	}
	m.data[105] = 2
	_, err := m.tryOpen()
	fattest.ExpectCorrupt(t, err, "checksum")
	sealBoot(m.data)
	if _, err := m.tryOpen(); err == nil || err.Error() != "exFAT revision 2.00 is not supported" {
		t.Errorf("got %v", err)
	}
}

func TestTexFATAndCutOffVolumesAreOnlyRead(t *testing.T) {
	m := load(t, testimage.ExFAT(t, 4*testimage.MiB, nil))
	m.data[110] = 2
	sealBoot(m.data)
	m.card().ExpectReadOnly(volume.ReadOnlyFeature, "TexFAT")

	m = makeImage(t, sample)
	m.data = m.data[:testimage.MiB]
	c := m.card()
	c.ExpectReadOnly(volume.CutOff, "1048576 bytes")
	expectSample(c)
}

func TestDamagedTablesLeaveFilesReadableAndNothingWritable(t *testing.T) {
	for mention, damage := range map[string]func(*image){
		"up-case table is damaged: wrong checksum": func(m *image) { m.special(0x82)[4]++ },
		"up-case table is damaged: it is missing":  func(m *image) { m.special(0x82)[31] = 1 },
		"allocation bitmap":                        func(m *image) { m.special(0x81)[0] = 1 },
	} {
		m := makeImage(t, sample)
		damage(m)
		c := m.card()
		c.ExpectReadOnly(volume.Damaged, mention)
		c.Force = true
		c.Open()
		fattest.ExpectCorrupt(t, c.Make("new", volume.Regular), mention)
		expectSample(c)
		if c.Free(); c.Written > 0 {
			t.Errorf("%d bytes were written", c.Written)
		}
	}
}

func TestDamagedFileFailsAlone(t *testing.T) {
	field := func(off int, value uint64) func(*image) {
		return func(m *image) { m.edit("victim", func(set []byte) { le.PutUint64(set[off:], value) }) }
	}
	for _, c := range []struct {
		mention string
		damage  func(*image)
	}{
		{"wrong checksum", func(m *image) { m.set("victim")[8]++ }},
		{"secondary entries are missing", func(m *image) { m.set("victim")[1] = 255 }},
		{"name's length", func(m *image) { m.edit("victim", func(set []byte) { set[setNameLength] = 0 }) }},
		{"out of place", func(m *image) { m.edit("victim", func(set []byte) { set[2*slot] = 0xC2 }) }},
		{"out of range", field(setLength, 1<<63)},
		{"out of range", field(setValidLength, 1<<20)},
		{"out of range", func(m *image) { m.link(m.first("victim"), 0xFFFFFFF0) }},
		{"out of range", func(m *image) {
			m.edit("victim", func(set []byte) { set[setFlags] |= noFatChain; le.PutUint32(set[setFirst:], le.Uint32(m.data[92:])) })
		}},
		{"loops", func(m *image) { m.link(m.first("victim")+1, m.first("victim")) }},
		{"too soon", func(m *image) { m.link(m.first("victim"), 0xFFFFFFFF) }},
	} {
		m := makeImage(t, testimage.File("victim", 3*cluster), sample)
		c.damage(m)
		card := m.card()
		card.ExpectReadOnly(volume.Damaged, c.mention)
		var victim volume.Entry
		card.Must(card.List(card.Root(), 2, volume.WithAttrs, func(e *volume.Entry) bool { victim = *e; return false }))
		err := victim.AttrErr
		if err == nil {
			_, _, err = card.Read(victim.Attr.Ref, make([]byte, 3*cluster), 0)
		}
		fattest.ExpectCorrupt(t, err, c.mention)
		expectSample(card)
	}
}

func TestClustersInDoubtAreNeverWritten(t *testing.T) {
	for mention, damage := range map[string]func(*image){
		"also belongs": func(m *image) { m.edit("victim", func(set []byte) { le.PutUint32(set[setFirst:], m.first("sample")) }) },
		"marked free":  func(m *image) { copy(m.cluster(2), []byte{0x0F, 0}) },
	} {
		m := makeImage(t, sample, testimage.File("victim", 2*cluster))
		damage(m)
		c := m.card()
		c.ExpectReadOnly(volume.Damaged, mention)
		c.Force = true
		c.Open()
		c.Put("filler", make([]byte, c.Free()))
		fattest.ExpectCorrupt(t, c.Write("victim", []byte{1}, 0), mention)
		expectSample(c)
	}
}

func TestDirectoryCyclesAreDamage(t *testing.T) {
	m := makeImage(t, testimage.Dir("top"), testimage.Dir("top/mid"), testimage.Dir("top/mid/astray"), sample)
	for target, mention := range map[uint32]string{
		m.first("top"): "more than one entry", m.first("mid"): "more than one entry",
		le.Uint32(m.data[96:]): "no subdirectory", 1: "no subdirectory", 1 << 31: "no subdirectory",
	} {
		m.edit("astray", func(set []byte) { le.PutUint32(set[setFirst:], target) })
		c := m.card()
		c.ExpectReadOnly(volume.Damaged, "")
		c.ReadOnly = true
		c.Open()
		_, err := c.Volume.Attr(volume.Ref{ID: 400 << 23})
		c.Expect(err, volume.ErrStale)
		_, err = c.Lookup(c.Find("top/mid/astray").Ref, "name")
		fattest.ExpectCorrupt(t, err, mention)
		expectSample(c)
	}
}

// Each of these directories spans all the others, so reading every one takes quadratic time.
func TestSearchForAHandleReadsNoMoreThanTheVolume(t *testing.T) {
	const first, count = 100, 300
	m := makeImage(t, testimage.Dir("top"))
	template := bytes.Clone(m.set("top")[:3*slot])
	lead := func(set []byte, to uint32) {
		copy(set, template)
		set[setFlags] |= noFatChain
		le.PutUint32(set[setFirst:], to)
		le.PutUint64(set[setLength:], uint64(first+count-to)*cluster)
		testimage.SealExFATSet(set)
	}
	lead(m.set("top"), first)
	for at := uint32(first); at < first+count-1; at++ {
		copy(m.cluster(at), bytes.Repeat([]byte{5}, cluster))
		lead(m.cluster(at), at+1)
	}
	c := m.card()
	c.ReadOnly = true
	c.Open()
	for range 2 {
		var err error
		if blocks := c.Blocks(func() { _, err = c.Volume.Attr(volume.Ref{ID: 450 << 23}) }); blocks > 4*count {
			t.Errorf("%d blocks were read", blocks)
		}
		c.Expect(err, volume.ErrStale)
	}
	c.Find("top/top/top")
}

func TestWarmCallsAllocateNothing(t *testing.T) {
	v, err := exfat.Open(testimage.Region(t, makeImage(t, sample).card().Path, nil), utc)
	testenv.Check(t, err)
	buffer := make([]byte, 100)
	if count := testing.AllocsPerRun(20, func() {
		var file volume.Attr
		if file, err = v.Lookup(v.Root(), "SAMPLE"); err == nil {
			_, _, err = v.Read(file.Ref, buffer, 0)
		}
	}); count > 0 || err != nil {
		t.Errorf("%v allocations, %v", count, err)
	}
}

func FuzzVolume(f *testing.F) {
	fattest.Fuzz(f, openWritable, seal, testimage.ExFAT(f, testimage.MiB, fattest.FuzzTree(), "-c", "512", "-b", "16K"))
}

// seal mends the boot checksum, or those of the sets that start in a sector.
func seal(off int64, m simdisk.Image) simdisk.Image {
	data := make([]byte, 512+256*slot)
	_, _ = m.ReadAt(data, off)
	if off == 0 {
		sealBoot(data)
	}
	for at := 0; at < 512 && off > 0; at += slot {
		if data[at] == 0x85 {
			testimage.SealExFATSet(data[at:])
		}
	}
	return m.Patched(data, off)
}
