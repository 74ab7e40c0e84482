package fat_test

import (
	"bytes"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// blocksFetched counts the metadata blocks that some work asks for, cached or not.
func blocksFetched(cache *disk.Cache, work func()) uint64 {
	before := cache.Stats()
	work()
	after := cache.Stats()
	return after.Hits + after.Misses - before.Hits - before.Misses
}

func TestReadingTheEndOfAFragmentedFileWalksNoChain(t *testing.T) {
	const count = 7000
	m := make16(t)
	clusters := make([]int, count)
	for i := range clusters {
		clusters[i] = 2 + i*2503%count
	}
	m.linkAll(clusters)
	m.setRoot(shortEntry("SHREDS", 0, clusters[0], count*sector))
	want := testimage.Noise("last", sector)
	copy(m.cluster(clusters[count-1]), want)

	cache := disk.NewCache(disk.DefaultCacheSize)
	v := m.openWith(utc, cache)
	ref, got := volumetest.Find(t, v, "SHREDS").Ref, make([]byte, sector)
	read := func() {
		if _, _, err := v.Read(ref, got, (count-1)*sector); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("wrong bytes, %v", err)
		}
	}
	if first, again := blocksFetched(cache, read), blocksFetched(cache, read); first < 1000 || again > 1 {
		t.Errorf("%d blocks for the first read and %d for the next, which needs only the entry", first, again)
	}
}

func TestConsecutiveClustersAreOneRead(t *testing.T) {
	file := testimage.File("WHOLE", testimage.MiB)
	m := make16(t, file)
	device := &meter{Device: m}
	v, err := fat.Open(disk.NewRegion(device, 0, device.Size(), nil), utc)
	testenv.Check(t, err)
	testimage.ExpectContent(t, v, file)
	device.reads.Store(0)
	testimage.ExpectContent(t, v, file)
	if reads := device.reads.Load(); reads != 1 {
		t.Errorf("%d reads", reads)
	}
}

func crowded(t testing.TB) *image {
	m := make16(t, testimage.Dir("DIR"))
	m.fill(20_000/slotsPerSector+1, numbered)
	return m
}

func TestCrowdedDirectoryIsNotScannedAgain(t *testing.T) {
	cache := disk.NewCache(disk.DefaultCacheSize)
	v := crowded(t).openWith(utc, cache)
	dir := volumetest.Find(t, v, "DIR").Ref
	volumetest.Find(t, v, "DIR/F2")
	blocks := blocksFetched(cache, func() {
		_, err := v.Lookup(dir, "f19999")
		testenv.Check(t, err)
		_, err = v.Lookup(dir, "absent")
		expectError(t, err, volume.ErrNotExist)
		testenv.Check(t, v.List(dir, 19_000, volume.NamesOnly, func(*volume.Entry) bool { return true }))
	})
	if blocks > 4 {
		t.Errorf("%d blocks for two lookups and a listing", blocks)
	}
}

func TestWarmCallsAllocateNothing(t *testing.T) {
	v := make16(t, nested...).open()
	dir, file := volumetest.Find(t, v, "TOP/MID").Ref, volumetest.Find(t, v, "TOP/MID/LEAF").Ref
	buffer := make([]byte, 700)
	for name, call := range map[string]func() error{
		"Attr":   func() error { _, err := v.Attr(dir); return err },
		"Lookup": func() error { _, err := v.Lookup(dir, "leaf"); return err },
		"Read":   func() error { _, _, err := v.Read(file, buffer, 0); return err },
	} {
		if count := testing.AllocsPerRun(20, func() { testenv.Check(t, call()) }); count > 0 {
			t.Errorf("%s allocates %v times", name, count)
		}
	}
}

type meter struct {
	disk.Device
	reads, bytes atomic.Int64
}

func (m *meter) ReadAt(p []byte, off int64) (int, error) {
	m.reads.Add(1)
	m.bytes.Add(int64(len(p)))
	return m.Device.ReadAt(p, off)
}

func TestLargeCardReadsItsFATOnlyForUsageAndOnlyOnce(t *testing.T) {
	device := &meter{Device: testimage.Region(t, testimage.FAT(t, 256<<30, nil, "-F", "32", "-s", "128", "-f", "1"), nil)}
	cache := disk.NewCache(disk.DefaultCacheSize)
	v, err := fat.Open(disk.NewRegion(device, 0, device.Size(), cache), utc)
	testenv.Check(t, err)
	if got := device.bytes.Load(); got > 16<<10 {
		t.Errorf("opening read %d bytes", got)
	}
	device.reads.Store(0)
	blocks := blocksFetched(cache, func() {
		for range 2 {
			if free := freeBytes(t, v); free < 255<<30 {
				t.Errorf("%d bytes free", free)
			}
		}
	})
	if reads := device.reads.Load(); reads > 16 || blocks > 0 {
		t.Errorf("a FAT of 16 MiB took %d reads and %d cached blocks", reads, blocks)
	}
}

func BenchmarkLookup(b *testing.B) {
	v := crowded(b).open()
	dir := volumetest.Find(b, v, "DIR").Ref
	var names []string
	for s := 2; s < 20_000; s++ {
		names = append(names, fmt.Sprint("f", s))
	}
	for i := 0; b.Loop(); i++ {
		if _, err := v.Lookup(dir, names[i%len(names)]); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkRead(b *testing.B) {
	v := make16(b, nested...).open()
	file, buffer := volumetest.Find(b, v, "TOP/MID/LEAF").Ref, make([]byte, sector)
	for b.Loop() {
		if _, _, err := v.Read(file, buffer, 0); err != nil {
			b.Fatal(err)
		}
	}
}
