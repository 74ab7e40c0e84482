package ext2

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/test/testimage"
	"github.com/imgnfs/imgnfs/volume"
)

// hugeOptions keep a sparse image of terabytes small on the host.
const hugeOptions = "-t ext4 -T largefile4 -O ^has_journal,^resize_inode,sparse_super2 -E lazy_itable_init=1,nodiscard"

// crowd makes a directory of links.
func (s *session) crowd(name string, count int) volume.Ref {
	dir := s.create(s.Root(), name, volume.Directory)
	for names := range slices.Chunk(numbered(count, 12), 10_000) {
		s.must(s.link(s.create(dir, "target "+names[0], volume.Regular), dir, names...))
	}
	return dir
}

// churn is the life of a small file.
func (s *session) churn(dir volume.Ref, name string) {
	s.must(s.put(s.create(dir, name, volume.Regular), []byte("data"), 0))
	s.must(s.rename(dir, name, dir, name+" moved"))
	s.must(s.remove(dir, name+" moved"))
}

// blocksVisited counts the blocks of metadata that churn asks for, once the first has paid for any tables.
func (s *session) blocksVisited(dir volume.Ref) uint64 {
	const rounds = 20
	s.churn(dir, "first")
	before := s.cache.Stats()
	for i := range rounds {
		s.churn(dir, fmt.Sprint("file ", i))
	}
	after := s.cache.Stats()
	return (after.Hits + after.Misses - before.Hits - before.Misses) / rounds
}

func TestAChangeCostsNoMoreInALargeDirectory(t *testing.T) {
	eachFormat(t, []string{"-t ext2 -b 1024", "-t ext2 -b 1024 -O ^dir_index"}, func(t *testing.T, options string) {
		s := makeImage(t, 4*mib, nil, options).write()
		if small, large := s.blocksVisited(s.crowd("small", 300)), s.blocksVisited(s.crowd("large", 9000)); large > small*3/2 {
			t.Errorf("%d blocks are visited in a small directory, and %d in a large one", small, large)
		}
		s.finish()
	})
}

func TestAChangeCostsNoMoreOnAHugeVolume(t *testing.T) {
	t.Parallel()
	small, huge := makeImage(t, 64*mib, nil, hugeOptions).write(), makeImage(t, 2<<40, nil, hugeOptions).write()
	if opening := huge.cache.Stats().Misses; opening > 4 {
		t.Errorf("opening read %d blocks", opening)
	}
	if few, many := small.blocksVisited(small.Root()), huge.blocksVisited(huge.Root()); many > few*3/2 {
		t.Errorf("%d blocks are visited on a small volume, and %d on a huge one", few, many)
	}
	small.close()
	huge.close()
}

func TestBlocksPastThirtyTwoBits(t *testing.T) {
	if !*long {
		t.Skip("needs -long, and a temporary folder that takes a sparse file of 17 TiB")
	}
	const high int64 = 1<<32 + 100_000
	m := makeImage(t, 17<<40, nil, hugeOptions)
	m.debugfs("write /dev/null f", fmt.Sprint("setb ", high), "sif f block[0] 0x1F30A", "sif f block[4] 0x10001",
		fmt.Sprint("sif f block[5] ", high-1<<32), "sif f blocks 8", "sif f size 4096")
	m.index()
	s, data := m.write(), testimage.Noise("high", 3*mib)
	s.must(s.put(s.find("f"), data[:mib], 0))
	s.must(s.put(s.find("f"), data[mib:], mib))
	s.finish()
	m.expectFile("f", data)
	m.expectStat("f", fmt.Sprintf("(0-767):%d-", high))
}

func BenchmarkChanges(b *testing.B) {
	for _, options := range []string{"-t ext2", "-t ext2 -O ^dir_index", "-t ext4"} {
		s := makeImage(b, 1<<30, nil, options).write()
		run := func(name string, change func(i int)) {
			b.Run(strings.TrimPrefix(options, "-t ")+"/"+name, func(b *testing.B) {
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					change(i)
				}
			})
		}
		for _, count := range []int{10, 200_000} {
			dir := s.crowd(fmt.Sprint(count), count)
			run(fmt.Sprint("churn among ", count), func(i int) { s.churn(dir, fmt.Sprint("file ", i)) })
		}
		file, data := s.create(s.Root(), "f", volume.Regular), make([]byte, mib)
		run("append 1 MiB", func(i int) {
			if i%256 == 0 {
				s.must(s.resize(file, 0))
			}
			s.must(s.put(file, data, int64(i%256)*mib))
		})
		s.close()
	}
}

// populated makes a directory of files, each with an inode of its own.
func (s *session) populated(name string, count int) volume.Ref {
	dir := s.create(s.Root(), name, volume.Directory)
	for _, name := range numbered(count, 22) {
		s.create(dir, name, volume.Regular)
	}
	return dir
}

// BenchmarkListing gives the cost of one entry, in pages as long as a client's.
func BenchmarkListing(b *testing.B) {
	const page = 400
	s := makeImage(b, 2<<30, nil, "-t ext4 -b 4096 -N 300000").write()
	for _, count := range []int{2000, 200_000} {
		dir := s.populated(fmt.Sprint(count), count)
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			var from volume.Cookie
			listed := 0
			for b.Loop() {
				left := page
				s.must(s.List(dir, from, volume.WithAttrs, func(e *volume.Entry) bool {
					from, left = e.Next, left-1
					return left > 0
				}))
				if listed += page - left; left > 0 {
					from = 0
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(listed), "ns/entry")
		})
	}
	s.close()
}

func BenchmarkSmallFiles(b *testing.B) {
	for _, format := range []string{"ext2", "ext4"} {
		s := makeImage(b, 2<<30, nil, "-b 4096 -t "+format).write()
		dir, names, data := s.populated("d", 2000), numbered(1000, 23), make([]byte, 4096)
		b.Run(format, func(b *testing.B) {
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				name := names[i%len(names)]
				s.must(s.put(s.create(dir, name, volume.Regular), data, 0))
				s.must(s.remove(dir, name))
			}
		})
		s.close()
	}
}
