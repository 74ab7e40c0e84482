package hfsplus_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/ext2"
	"github.com/imgnfs/imgnfs/formats/hfsplus"
	"github.com/imgnfs/imgnfs/test/appletest"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

func photo(i int) string { return fmt.Sprintf("Photo %05d.jpeg", i) }

func TestALookupDescendsTheCatalog(t *testing.T) {
	nodesRead := func(count int) uint64 {
		h := appletest.HFSPlus{BlockSize: 4096}
		for i := range count {
			h.Add(file(appletest.Root, photo(i), nil))
		}
		image, cache := bytes.NewReader(h.Build()), disk.NewCache(disk.DefaultCacheSize)
		v, err := hfsplus.Open(disk.NewRegion(image, 0, image.Size(), cache), hfsplus.Options{})
		testenv.Check(t, err)
		volumetest.Find(t, v, ".")
		before := cache.Stats()
		volumetest.Find(t, v, photo(count*2/3))
		after := cache.Stats()
		return after.Hits + after.Misses - before.Hits - before.Misses
	}
	if few, many := nodesRead(2000), nodesRead(20_000); few == 0 || 2*many >= 3*few {
		t.Errorf("a lookup reads %d nodes among 2,000 names, and %d among 20,000", few, many)
	}
}

// BenchmarkAgainstExt2 gives both engines the same tree.
func BenchmarkAgainstExt2(b *testing.B) {
	const largeSize = 32 << 20
	counts := []int{2000, 20_000}
	tree := volumetest.Tree{testimage.File("large", largeSize)}
	var photos []string
	for _, count := range counts {
		tree = append(tree, testimage.Dir(fmt.Sprint(count)))
		for i := range count {
			tree = append(tree, testimage.File(fmt.Sprint(count, "/", photo(i)), 0))
		}
	}
	for i := range counts[1] {
		photos = append(photos, photo(i))
	}
	mac, err := hfsplus.Open(testimage.Region(b, testimage.HFSPlus(b, tree), nil), hfsplus.Options{})
	testenv.Check(b, err)
	linux, err := ext2.Open(testimage.Region(b, testimage.Ext(b, 128*testimage.MiB, tree, "-t", "ext2", "-b", "4096", "-N", "25000"), nil), ext2.Options{})
	testenv.Check(b, err)
	each := func(name, path string, operation func(v volume.Volume, ref volume.Ref, i int) error) {
		for _, v := range []volume.Volume{linux, mac} {
			b.Run(name+"/"+v.Info().Format, func(b *testing.B) {
				ref := volumetest.Find(b, v, path).Ref
				for i := 0; b.Loop(); i++ {
					if err := operation(v, ref, i); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
	for _, count := range counts {
		// tools/bench takes the names in order. Scattered ones also miss the processor's caches.
		for order, stride := range map[string]int{"Lookup": 1, "ScatteredLookup": 7919} {
			each(fmt.Sprint(order, count), fmt.Sprint(count), func(v volume.Volume, dir volume.Ref, i int) error {
				_, err := v.Lookup(dir, photos[i%count*stride%count])
				return err
			})
		}
	}
	each("List2000", "2000", func(v volume.Volume, dir volume.Ref, _ int) error {
		return v.List(dir, 0, volume.WithAttrs, func(*volume.Entry) bool { return true })
	})
	buffer := make([]byte, testimage.MiB)
	each("Read1MiB", "large", func(v volume.Volume, file volume.Ref, i int) error {
		_, _, err := v.Read(file, buffer, int64(i)*testimage.MiB%largeSize)
		return err
	})
}
