package ext2

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/imgnfs/imgnfs/volume"
	"github.com/imgnfs/imgnfs/volume/volumetest"
)

// growWhileListing adds names to "d" in batches, and between them takes a listing a little further.
// Every name that was there when the listing started must come once.
func growWhileListing(s *session, names []string) volume.Ref {
	const early, batch, perInode = 5, 200, 20000
	dir := s.create(s.Root(), "d", volume.Directory)
	var target volume.Ref
	var listings []*pausedListing
	for done, next := 0, early; done < len(names); done, next = next, min(len(names), next+batch) {
		if done%perInode <= early {
			target = s.create(s.Root(), fmt.Sprint("target", done), volume.Regular)
		}
		s.must(s.link(target, dir, names[done:next]...))
		if done == 0 || len(listings) == 1 && done > len(names)/2 {
			listings = append(listings, &pausedListing{want: names[:next], seen: map[string]int{}})
		}
		for i, l := range listings {
			l.advance(s, dir, 3+i*batch)
		}
	}
	for _, l := range listings {
		l.advance(s, dir, all)
		if i := slices.IndexFunc(l.want, func(name string) bool { return l.seen[name] != 1 }); i >= 0 {
			s.Errorf("%s was listed %d times", l.want[i], l.seen[l.want[i]])
		}
	}
	return dir
}

type pausedListing struct {
	want   []string
	seen   map[string]int
	cookie volume.Cookie
}

func (l *pausedListing) advance(s *session, dir volume.Ref, count int) {
	s.must(s.List(dir, l.cookie, volume.NamesOnly, func(e *volume.Entry) bool {
		l.seen[e.Name]++
		l.cookie, count = e.Next, count-1
		return count > 0
	}))
}

func TestDirectoriesGrowUnderAListingAndReuseTheirRoom(t *testing.T) {
	formats := append([]string{"-t ext2 -b 1024 -O ^dir_index,^filetype", "-t ext4 -b 1024 -O ^dir_index"}, bothMaps...)
	eachFormat(t, formats, func(t *testing.T, options string) {
		m := makeImage(t, 8*mib, nil, options)
		var names []string
		for i := range 1500 {
			names = append(names, fmt.Sprintf("é%0*d", 4+i*37%250, i))
		}
		s := m.write()
		dir := growWhileListing(s, names)
		size, target := s.attr(dir).Size, volumetest.Find(t, s, "target0").Ref
		s.must(s.remove(dir, names[:1000]...))
		s.must(s.link(target, dir, names[:500]...))
		if got := s.attr(dir).Size; got != size {
			t.Errorf("the directory grew from %d to %d bytes", size, got)
		}
		s.finish()
		want := slices.Concat(names[:500], names[1000:])
		expectNames(t, mustList(t, m.open(), "d", 0, all), want)
		if got := strings.Count(m.inspect("ls -p d"), "/é"); got != len(want) {
			t.Errorf("debugfs lists %d names, want %d", got, len(want))
		}
		if !strings.Contains(options, "^dir_index") && !strings.Contains(m.htree(), "Indirect levels: 1") {
			t.Error("the index did not get a second level")
		}
	})
}

func TestAHundredThousandNames(t *testing.T) {
	t.Parallel()
	m := makeImage(t, 16*mib, nil, "-t ext4 -b 1024")
	s := m.write()
	growWhileListing(s, numbered(100_000, 9))
	s.finish()
	if got := strings.Count(m.inspect("ls -p d"), "/é"); got != 100_000 {
		t.Errorf("debugfs lists %d names", got)
	}
}

func TestAFullIndexRefusesOrDeepens(t *testing.T) {
	if !*long {
		t.Skip("needs -long")
	}
	eachFormat(t, []string{"-t ext4 -b 1024", "-t ext4 -b 1024 -O large_dir"}, func(t *testing.T, options string) {
		m := makeImage(t, 64*mib, nil, options)
		s := m.write()
		dir, target := s.create(s.Root(), "d", volume.Directory), s.create(s.Root(), "f", volume.Regular)
		var err error
		for batch := range slices.Chunk(numbered(50_000, 255), 100) {
			if err = s.link(target, dir, batch...); err != nil {
				break
			}
		}
		s.finish()
		if !strings.Contains(options, "large_dir") {
			expectError(t, err, volume.ErrNoSpace)
		} else if err != nil || !strings.Contains(m.htree(), "Indirect levels: 2") {
			t.Errorf("no third level: %v", err)
		}
	})
}
