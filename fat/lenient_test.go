package fat_test

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// These volumes break the specification in ways that Linux does not mind.

func expectWritten(t *testing.T, c *fattest.Card) {
	t.Helper()
	expectConditions(t, c.Volume)
	c.Put("NEW", []byte("written"))
	c.Must(c.Close())
	if got := testenv.Run(t, "mtype", "-i", c.Path, "::NEW"); got != "written" {
		t.Errorf("mtools reads %q", got)
	}
}

func TestFirstEntriesOfTheFATMayHoldAnything(t *testing.T) {
	floppy := func(t testing.TB, tree ...volumetest.File) *image {
		return load(t, testimage.FAT(t, 720<<10, tree, "-A"))
	}
	full32 := func(t testing.TB, tree ...volumetest.File) *image {
		return load(t, testimage.FAT(t, 34*testimage.MiB, tree, "-F", "32", "-s", "1"))
	}
	for reserved, build := range map[int]func(testing.TB, ...volumetest.File) *image{3: floppy, 4: make16, 8: full32} {
		for _, start := range []string{"\xf7", "\x52", strings.Repeat("\x00", reserved)} {
			for copies := 1; copies <= 2; copies++ {
				m := build(t, sample)
				for index := range copies {
					copy(m.table(index), start)
				}
				c := m.card()
				testimage.ExpectContent(t, c.Volume, sample)
				expectWritten(t, c)
				if after := load(t, c.Path).table(0)[:reserved]; !bytes.Equal(after, m.table(0)[:reserved]) {
					t.Errorf("%q became %q", m.table(0)[:reserved], after)
				}
			}
		}
	}
	blank := floppy(t)
	clear(blank.table(0)[:3])
	clear(blank.table(1)[:3])
	expectWritten(t, blank.card())
}

func TestOnlyAFloppyIsTakenForDOS1(t *testing.T) {
	const size = 320 << 10
	for name, data := range map[string][]byte{
		"text":         bytes.Repeat([]byte("not a disk at all, just some words\n"), 700),
		"noise":        testimage.Noise("noise", size),
		"erased flash": bytes.Repeat([]byte{0xFF}, size),
		"a few zeros":  make([]byte, 24<<10),
		"SquashFS":     append([]byte("hsqs"), make([]byte, size)...),
	} {
		copy(data[sector:], "\xff\xff\xff")
		copy(data[2*sector:], "\xff\xff\xff")
		t.Run(name, func(t *testing.T) {
			_, err := (&image{TB: t, data: data}).tryOpen()
			expectError(t, err, volume.ErrUnrecognised)
		})
	}
}

func TestSectorsAfterTheLastClusterMayBeMissing(t *testing.T) {
	path := testimage.FAT(t, 16*testimage.MiB, nil, "-F", "16")
	testimage.Patch(t, path, 19, le.AppendUint16(nil, 32769))
	c := fattest.Insert(t, openWritable, path)
	c.Put("ALL", make([]byte, c.Free()))
	c.Eject()
	if info, err := os.Stat(path); err != nil || info.Size() != 16*testimage.MiB {
		t.Errorf("the image changed its size: %v", err)
	}
	testenv.Check(t, os.Truncate(path, 16*testimage.MiB-sector))
	expectConditions(t, openFile(t, path), volume.CutOff)
}

func TestClustersThatTheFATCannotDescribeGoUnused(t *testing.T) {
	m := make16(t, sample)
	end := len(m.data) - len(m.cluster(2)) + (int(le.Uint16(m.data[22:]))*sector/2-2)*sector
	m.data = append(m.data, make([]byte, testimage.MiB)...)
	le.PutUint16(m.data[19:], uint16(len(m.data)/sector))
	c := m.card()
	expectConditions(t, c.Volume)
	c.Put("ALL", bytes.Repeat([]byte{1}, int(c.Free())))
	c.Must(c.Close())

	after := load(t, c.Path)
	if rest := after.data[end-1:]; rest[0] != 1 || len(bytes.Trim(rest[1:], "\x00")) > 0 {
		t.Error("the data does not end with the last cluster of the FAT")
	}
	// fsck.fat refuses such a volume, so it judges one that is shortened to fit.
	le.PutUint16(after.data[19:], uint16(end/sector))
	testimage.Fsck(t, after.save())
}

func TestAFATTooSmallForItsWidthIsDamage(t *testing.T) {
	m := load(t, testimage.FAT(t, 2*testimage.MiB, nil, "-F", "12", "-s", "1"))
	overhead := (len(m.data) - len(m.cluster(2))) / sector
	m.data = append(m.data, make([]byte, testimage.MiB)...)
	le.PutUint16(m.data[19:], uint16(overhead+4085))
	expectConditions(t, m.open(), volume.Damaged)
}

func TestAFileMayHaveMoreClustersThanItNeeds(t *testing.T) {
	long := testimage.File("LONG", 5*sector)
	for _, size := range []int64{0, 700} {
		for name, change := range map[string]func(*fattest.Card){
			"remove": func(c *fattest.Card) { c.Must(c.Remove("LONG")) },
			"resize": func(c *fattest.Card) { c.Must(c.Set("LONG", volume.Settings{Size: new(int64(1))})) },
			"replace": func(c *fattest.Card) {
				c.Put("OTHER", []byte("other"))
				c.Must(c.Rename("OTHER", "LONG"))
			},
			"move and append": func(c *fattest.Card) {
				c.Must(c.Rename("LONG", "MOVED"))
				c.Must(c.Write("MOVED", []byte("end"), size+2000))
				c.ExpectContents("MOVED", append(append(long.Content(0, size), make([]byte, 2000)...), "end"...))
			},
		} {
			t.Run(name, func(t *testing.T) {
				m := make16(t, long, sample)
				le.PutUint32(m.entry("LONG")[entrySize:], uint32(size))
				c := m.card()
				expectConditions(t, c.Volume)
				c.Put("FILLER", make([]byte, c.Free()-4*sector))
				change(c)
				testimage.ExpectContent(t, c.Volume, sample)
				c.Eject()
			})
		}
	}
}

func TestSurplusClustersOfAnotherFileAreNeverFreed(t *testing.T) {
	m := make16(t, testimage.File("EMPTY", 0), sample)
	le.PutUint16(m.entry("EMPTY")[entryLow:], uint16(m.start("FILE")+1))
	c := m.card()
	c.ExpectReadOnly(volume.Damaged, "also belongs")
	c.Force = true
	c.Open()
	c.Must(c.Write("EMPTY", []byte("own"), 0))
	testimage.ExpectContent(t, c.Volume, sample)
	c.Eject()
}

func TestAnEmptyFileMayLeadToAFreeCluster(t *testing.T) {
	m := make16(t, testimage.File("EMPTY", 0))
	le.PutUint16(m.entry("EMPTY")[entryLow:], 2)
	c := m.card()
	c.Put("OTHER", []byte("other"))
	c.Must(c.Remove("EMPTY"))
	c.ExpectContents("OTHER", []byte("other"))
	c.Eject()
}
