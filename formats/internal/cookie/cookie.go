// Package cookie gives the directories of a read-only volume cookies that are small and stable, however
// long their keys are.
//
// A cookie counts the entries before it. The volume never changes, so that means the same after a restart
// and on a replica. To resume without counting from the start, an [Index] remembers where in its B-tree, or
// other structure, some of the entries are. Forgetting one costs time, never an entry.
package cookie

import (
	"cmp"
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// dots is the cookie after "." and "..".
	dots = 2
	// markInterval bounds the entries that are skipped to reach a cookie which no recent listing gave.
	markInterval = 256
	// maxMarks bounds an index's memory. A directory may have half of them.
	maxMarks = 1 << 13
)

// Directory is what an engine tells of one directory. P is a position in it, such as a B-tree's key or
// a leaf and an index. It is kept, so it must be small and must not be changed afterwards.
type Directory[P any] struct {
	Self, Parent volume.Attr
	// Scan yields the position of each entry but the dots, always in the same order, until yield returns
	// false. It starts with the entry at start, or with the first if that is nil.
	Scan func(start *P, yield func(P) bool) error
	// Describe fills in all but Next for the entry that Scan is yielding.
	Describe func(at P, entry *volume.Entry)
}

// Index serves all the directories of one volume. The zero value is ready, and safe for concurrent use.
type Index[P any] struct {
	mu sync.Mutex // guards all below
	// marks are in the order of their cookies.
	marks map[volume.Ref][]mark[P]
	count int
}

// mark is the position of the entry that follows a cookie.
type mark[P any] struct {
	cookie volume.Cookie
	at     P
}

// List is [volume.Volume.List].
func (x *Index[P]) List(dir Directory[P], from volume.Cookie, visit func(*volume.Entry) bool) error {
	var entry volume.Entry
	for ; from < dots; from++ {
		entry = volume.Entry{Name: ".", FileID: dir.Self.FileID, Next: from + 1, Attr: dir.Self}
		if from == 1 {
			entry.Name, entry.FileID, entry.Attr = "..", dir.Parent.FileID, dir.Parent
		}
		if !visit(&entry) {
			return nil
		}
	}
	start, cookie := x.nearest(dir.Self.Ref, from)
	return dir.Scan(start, func(at P) bool {
		more := true
		if cookie >= from {
			entry = volume.Entry{}
			dir.Describe(at, &entry)
			entry.Next = cookie + 1
			more = visit(&entry)
		}
		// The next call will start with the entry that did not fit, or just after it.
		if !more || cookie%markInterval == 0 {
			x.remember(dir.Self.Ref, mark[P]{cookie, at})
		}
		cookie++
		return more
	})
}

func search[P any](marks []mark[P], cookie volume.Cookie) (int, bool) {
	return slices.BinarySearchFunc(marks, cookie, func(m mark[P], c volume.Cookie) int { return cmp.Compare(m.cookie, c) })
}

// nearest returns where to start for a cookie, and the cookie of that place.
func (x *Index[P]) nearest(dir volume.Ref, cookie volume.Cookie) (*P, volume.Cookie) {
	x.mu.Lock()
	defer x.mu.Unlock()
	marks := x.marks[dir]
	i, exact := search(marks, cookie)
	if !exact {
		i--
	}
	if i < 0 {
		return nil, dots
	}
	found := marks[i]
	return &found.at, found.cookie
}

func (x *Index[P]) remember(dir volume.Ref, m mark[P]) {
	x.mu.Lock()
	defer x.mu.Unlock()
	marks := x.marks[dir]
	if _, known := search(marks, m.cookie); known {
		return
	}
	if x.marks == nil {
		x.marks = make(map[volume.Ref][]mark[P])
	}
	if x.count -= len(marks); len(marks) == maxMarks/2 {
		marks = everyOther(marks)
	}
	i, _ := search(marks, m.cookie)
	x.marks[dir] = slices.Insert(marks, i, m)
	x.count += len(marks) + 1
	// A map's order is random, which is as good a choice as any.
	for other, theirs := range x.marks {
		if x.count <= maxMarks {
			break
		} else if other != dir {
			delete(x.marks, other)
			x.count -= len(theirs)
		}
	}
}

func everyOther[P any](marks []mark[P]) []mark[P] {
	for i := range len(marks) / 2 {
		marks[i] = marks[2*i]
	}
	return slices.Delete(marks, len(marks)/2, len(marks))
}
