package fat_test

import (
	"bytes"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func freeBytes(t *testing.T, v volume.Volume) int64 {
	t.Helper()
	usage, err := v.Usage()
	testenv.Check(t, err)
	return usage.FreeBytes
}

func TestFreeCountInFSInfoIsNotTrusted(t *testing.T) {
	path := testimage.FAT(t, 300*testimage.MiB, volumetest.Tree{sample}, "-F", "32", "-s", "1")
	honest := openFile(t, path)
	expectUsageOfFsck(t, honest, path)
	testimage.Patch(t, path, sector+488, []byte{7, 0, 0, 0})
	if got, want := freeBytes(t, openFile(t, path)), freeBytes(t, honest); got != want {
		t.Errorf("%d bytes free, want %d", got, want)
	}
}

func TestOnlyTheActiveFATIsRead(t *testing.T) {
	m := make32(t, sample)
	want := freeBytes(t, m.open())
	m.data[40] = 0x01 // means nothing while the FATs are mirrored
	clear(m.table(1)[8:sector])
	testimage.ExpectContent(t, m.open(), sample)

	copy(m.table(1)[:sector], m.table(0))
	clear(m.table(0)[8:sector])
	m.data[40] = 0x81
	v := m.open()
	testimage.ExpectContent(t, v, sample)
	expectConditions(t, v)
	if got := freeBytes(t, v); got != want {
		t.Errorf("%d bytes free, want %d", got, want)
	}
}

func TestTopFourBitsOfFAT32EntriesAreIgnored(t *testing.T) {
	m := make32(t, sample)
	want := freeBytes(t, m.open())
	for c := range 100 {
		m.table(0)[c*4+3] |= 0xA0
	}
	testimage.ExpectContent(t, m.open(), sample)
	if got := freeBytes(t, m.open()); got != want {
		t.Errorf("%d bytes free, want %d", got, want)
	}
}

func TestHighClusterWordCountsOnlyOnFAT32(t *testing.T) {
	m := make16(t, sample)
	m.entry("FILE")[entryHigh] = 9
	testimage.ExpectContent(t, m.open(), sample)

	path := testimage.FAT(t, 40*testimage.MiB, nil, "-F", "32", "-s", "1")
	testimage.Patch(t, path, sector+492, le.AppendUint32(nil, 70_000)) // where mtools starts to allocate
	testenv.Run(t, "mcopy", "-i", path, testimage.WriteTree(t, volumetest.Tree{sample})+"/FILE", "::")
	if m = load(t, path); m.entry("FILE")[entryHigh] == 0 {
		t.Fatal("the file is not in a high cluster")
	}
	testimage.ExpectContent(t, m.open(), sample)
}

func TestEmptyFileHasNoClusterAndNoExtent(t *testing.T) {
	m := make16(t, testimage.File("EMPTY", 0))
	v := m.open()
	attr := volumetest.Find(t, v, "EMPTY")
	err := v.Map(attr.Ref, 0, 100, func(e volume.Extent) bool { t.Errorf("extent %+v", e); return true })
	if m.start("EMPTY") != 0 || attr.Used != 0 || err != nil {
		t.Errorf("cluster %d, %d bytes used, %v", m.start("EMPTY"), attr.Used, err)
	}
}

func TestLargestFileIsReadToItsLastByte(t *testing.T) {
	const clusterSize, clusters = 32 << 10, 1 << 17
	path := testimage.FAT(t, 5<<30, nil, "-F", "32", "-s", "64")
	head := &image{data: make([]byte, 4*testimage.MiB)}
	_, err := testimage.Region(t, path, nil).ReadAt(head.data, 0)
	testenv.Check(t, err)
	head.linkAll(sequence(3, clusters))
	root := head.table(2)
	copy(root, shortEntry("HUGE", 0, 3, 0))
	le.PutUint32(root[entrySize:], math.MaxUint32)
	testimage.Patch(t, path, 0, head.data)
	testimage.Patch(t, path, int64(len(head.data)-len(root))+clusterSize+math.MaxUint32-3, []byte("end!"))

	v, got := openFile(t, path), make([]byte, 10)
	n, attr, err := v.Read(volumetest.Find(t, v, "HUGE").Ref, got, math.MaxUint32-3)
	if err != nil || string(got[:n]) != "end" || attr.Used != 1<<32 {
		t.Errorf("read %q of %+v, %v", got[:n], attr, err)
	}
}

func sequence(first, count int) []int {
	clusters := make([]int, count)
	for i := range clusters {
		clusters[i] = first + i
	}
	return clusters
}

func TestBrokenChainIsReadUpToTheBreak(t *testing.T) {
	victim := testimage.File("VICTIM", 10*sector)
	m := make16(t, victim, sample)
	first := m.start("VICTIM")
	for _, c := range []struct {
		next, sound int
		mention     string
	}{
		{endOfChain, 4, "too soon"}, {0, 3, "free or bad"}, {0xFFF7, 3, "free or bad"},
		{1, 4, "out of range"}, {0xF000, 4, "out of range"}, {first + 3, 4, "loops"}, {first, 4, "loops"},
	} {
		m.link(first+3, c.next)
		v := m.open()
		got, err := testimage.ReadAll(t, v, "VICTIM")
		expectCorrupt(t, err, c.mention)
		if !bytes.Equal(got, victim.Content(0, int64(c.sound)*sector)) {
			t.Errorf("link to %#x: read %d bytes, want %d clusters", c.next, len(got), c.sound)
		}
		if _, _, err := v.Read(volumetest.Find(t, v, "VICTIM").Ref, got, 0); err != nil {
			t.Errorf("link to %#x: the sound part gives %v", c.next, err)
		}
		testimage.ExpectContent(t, v, sample)
	}
}

func TestLoopNeverYieldsAClusterTwice(t *testing.T) {
	m := make16(t)
	random := rand.New(rand.NewPCG(5, 5))
	for range 1000 {
		pieces := slices.Collect(slices.Chunk(sequence(2, 1+random.IntN(40)), 1+random.IntN(5)))
		random.Shuffle(len(pieces), func(i, j int) { pieces[i], pieces[j] = pieces[j], pieces[i] })
		clusters := slices.Concat(pieces...)
		m.linkAll(clusters)
		m.link(clusters[len(clusters)-1], clusters[random.IntN(len(clusters))])
		m.setRoot(shortEntry("LOOP", 0, clusters[0], (len(clusters)+1+random.IntN(100))*sector))
		got, err := testimage.ReadAll(t, m.open(), "LOOP")
		expectCorrupt(t, err, "loops")
		if len(got) != len(clusters)*sector {
			t.Fatalf("read %d clusters of %v", len(got)/sector, clusters)
		}
	}
}
