package tree_test

import (
	"flag"
	"fmt"
	"testing"

	"github.com/imgnfs/imgnfs/test/fattest"
	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

var crowd = flag.Int("crowd", 3000, "names in the crowded directory; FAT takes at most 20,000")

func photo(i int) string { return fmt.Sprintf("Holiday photo %06d.jpeg", i) }

// populate fills the directory "many".
func populate(c *fattest.Card, count int) volume.Ref {
	c.Must(c.Make("many", volume.Directory))
	dir := c.Find("many").Ref
	for base := 0; base < count; base += 100 {
		c.Must(c.Change(func(e volume.Editor) (err error) {
			for i := base; i < min(base+100, count) && err == nil; i++ {
				_, err = e.Create(dir, photo(i), volume.NewNode{Type: volume.Regular, Mode: 0o644})
			}
			return err
		}))
	}
	return dir
}

// churn creates, renames and removes a file.
func churn(c *fattest.Card, dir volume.Ref, i int) {
	c.Must(c.Change(func(e volume.Editor) error {
		_, err := e.Create(dir, photo(-1-i), volume.NewNode{Type: volume.Regular, Mode: 0o644})
		return err
	}))
	c.Must(c.Change(func(e volume.Editor) error { return e.Rename(dir, photo(-1-i), dir, "renamed") }))
	c.Must(c.Change(func(e volume.Editor) error { return e.Remove(dir, "renamed") }))
}

func TestChangesToACrowdedDirectoryScanNothing(t *testing.T) {
	onBoth(t, 64, 512, func(c *fattest.Card) {
		count := *crowd
		if c.Info().Format != "exFAT" {
			count = min(count, 20_000)
		}
		dir := populate(c, count)
		if blocks := c.Blocks(func() { churn(c, dir, 0) }); blocks > 100 {
			c.Errorf("%d blocks for three changes", blocks)
		}
		c.Must(c.Close())
		c.Open()
		listed := 0
		c.Must(c.List(dir, 0, volume.NamesOnly, func(*volume.Entry) bool { listed++; return true }))
		if c.Find("many/" + photo(count-1)); listed != count+2 {
			c.Errorf("%d entries", listed)
		}
	})
}

func TestAppendingToALongFileWalksNoChainAndWritesNoZeros(t *testing.T) {
	onBoth(t, 64, 512, func(c *fattest.Card) {
		const size = 8 << 20
		c.Put("long", make([]byte, size))
		c.Put("in the way", []byte{1})
		c.Must(c.Write("long", []byte{1}, size))
		c.Must(c.Sync())
		before, piece := c.Written, make([]byte, 100_000)
		blocks := c.Blocks(func() { c.Must(c.Write("long", piece, size+1)) })
		if written := c.Written - before; blocks > 20 || written != int64(len(piece)) {
			c.Errorf("%d blocks, and %d bytes written", blocks, written)
		}
	})
}

func TestFilesWrittenInTurnLieBackToBack(t *testing.T) {
	onBoth(t, 32, 4096, func(c *fattest.Card) {
		var end int64
		for _, name := range []string{"a", "b", "c"} {
			c.Put(name, nil)
			for _, piece := range []int64{1, 0, 3, 2} {
				c.Must(c.Write(name, make([]byte, 64<<10), piece<<16))
			}
			extents := c.Extents(name)
			if len(extents) != 1 || end != 0 && extents[0].DiskOffset != end {
				c.Errorf("%s is at %+v, after %d", name, extents, end)
			}
			end = extents[0].DiskOffset + extents[0].Length
		}
	})
}

func TestFilesWrittenAtOnceGetFewFragments(t *testing.T) {
	onBoth(t, 512, 4096, func(c *fattest.Card) {
		names, piece := []string{"a", "b", "c", "d"}, make([]byte, 16<<10)
		for _, name := range names {
			c.Put(name, nil)
		}
		for i := range 4 * 256 {
			c.Must(c.Write(names[i%4], piece, int64(i/4*len(piece))))
		}
		for _, name := range names {
			if extents := c.Extents(name); len(extents) > 4 {
				c.Errorf("%s has %d fragments", name, len(extents))
			}
		}
	})
}

func TestHugeVolumesOpenAndChangeWithLittleWork(t *testing.T) {
	for name, c := range map[string]*fattest.Card{"FAT": newFAT(t, 256<<30, 64<<10), "exFAT": newExFAT(t, 2<<40, 1<<20)} {
		c.Put("new", []byte("data"))
		if c.Must(c.Close()); c.Written > 64<<10 || c.Free() < 255<<30 {
			t.Errorf("%s: %d bytes written, %d free", name, c.Written, c.Free())
		}
		c.Open()
		c.ExpectContents("new", []byte("data"))
	}
}

func BenchmarkChurn(b *testing.B) {
	for _, size := range []struct {
		format string
		count  int
	}{{"FAT", 100}, {"FAT", 20_000}, {"exFAT", 100}, {"exFAT", 200_000}} {
		b.Run(fmt.Sprint(size.format, "/", size.count), func(b *testing.B) {
			c := formats[size.format](b, 1<<30, 4096)
			dir := populate(c, size.count)
			for i := 0; b.Loop(); i++ {
				churn(c, dir, i%1000)
			}
		})
	}
}

func BenchmarkAppend(b *testing.B) {
	for name, format := range formats {
		b.Run(name, func(b *testing.B) {
			c, piece := format(b, 512*testimage.MiB, 4096), make([]byte, 64<<10)
			file := c.Put("file", nil).Ref
			b.SetBytes(int64(len(piece)))
			for off := int64(0); b.Loop(); off = (off + int64(len(piece))) % (128 * testimage.MiB) {
				if off == 0 {
					c.Must(c.Set("file", volume.Settings{Size: new(off)}))
				}
				c.Must(c.Change(func(e volume.Editor) error { return e.Write(file, piece, off) }))
			}
		})
	}
}

func BenchmarkFirstChange(b *testing.B) {
	for name, c := range map[string]*fattest.Card{"FAT/256GiB": newFAT(b, 256<<30, 32<<10), "exFAT/2TiB": newExFAT(b, 2<<40, 128<<10)} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				c.Open()
				c.Put("new", []byte{1})
				c.Must(c.Remove("new"))
				c.Must(c.Close())
			}
		})
	}
}
