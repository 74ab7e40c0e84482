package cookie

import (
	"math"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
)

// numbered is a directory whose entries are named by their positions. It counts those that it scans.
func numbered(id volume.NodeID, size int, scanned *atomic.Int64) Directory[int] {
	return Directory[int]{
		Self: volume.Attr{Ref: volume.Ref{ID: id}, FileID: 7}, Parent: volume.Attr{FileID: 5},
		Scan: func(start *int, yield func(int) bool) error {
			at := 0
			if start != nil {
				at = *start
			}
			for at < size && scanned.Add(1) > 0 && yield(at) {
				at++
			}
			return nil
		},
		Describe: func(at int, entry *volume.Entry) { entry.Name = strconv.Itoa(at) },
	}
}

// page lists as a server does: the entry after the last that fits is visited, and refused.
func page(t *testing.T, x *Index[int], dir Directory[int], from volume.Cookie, size int) (entries []volume.Entry) {
	t.Helper()
	testenv.Check(t, x.List(dir, from, func(e *volume.Entry) bool {
		if len(entries) == size {
			return false
		}
		entries = append(entries, *e)
		return true
	}))
	return entries
}

func nameAfter(cookie volume.Cookie) string {
	if cookie < dots {
		return []string{".", ".."}[cookie]
	}
	return strconv.Itoa(int(cookie) - dots)
}

func TestAListingInPagesScansEachEntryAboutOnce(t *testing.T) {
	for _, perPage := range []int{1, 3, 100} {
		const size = 50_000
		x, scanned := new(Index[int]), new(atomic.Int64)
		dir, cookie := numbered(1, size, scanned), volume.Cookie(0)
		for more := true; more; {
			entries := page(t, x, dir, cookie, perPage)
			for _, e := range entries {
				if e.Name != nameAfter(cookie) || e.Next != cookie+1 {
					t.Fatalf("after cookie %d comes %+v", cookie, e)
				}
				cookie = e.Next
			}
			more = len(entries) > 0
		}
		if limit := int64(size + size/perPage + markInterval); cookie != size+dots || scanned.Load() > limit || x.count > maxMarks {
			t.Errorf("pages of %d: ended at %d, scanned %d, and kept %d marks", perPage, cookie, scanned.Load(), x.count)
		}
	}
}

func TestAnyCookieMeansTheSameWhateverIsRemembered(t *testing.T) {
	const size = 3000
	x, scanned := new(Index[int]), new(atomic.Int64)
	var clients sync.WaitGroup
	for seed := range uint64(4) {
		clients.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 4000 {
				cookie := volume.Cookie(random.IntN(size))
				if got := page(t, x, numbered(volume.NodeID(random.IntN(300)), size, scanned), cookie, 1); got[0].Name != nameAfter(cookie) {
					t.Errorf("after cookie %d comes %s", cookie, got[0].Name)
				}
			}
		})
	}
	clients.Wait()
	total := 0
	for _, marks := range x.marks {
		total += len(marks)
	}
	if total != x.count || total > maxMarks || total < maxMarks/2 {
		t.Errorf("there are %d marks, counted as %d", total, x.count)
	}
	dir := numbered(1, size, scanned)
	if got := page(t, x, dir, math.MaxUint64, 1); len(got) != 0 {
		t.Errorf("past the end is %+v", got)
	}
	if got := page(t, x, dir, 0, 2); got[0].FileID != 7 || got[1].FileID != 5 {
		t.Errorf("the dots are %+v", got)
	}
}
