package locks

import (
	"errors"
	"math"
	"net/netip"
	"testing"

	"pgregory.net/rapid"
)

func owner(n int) Owner {
	return Owner{Client: Client{Addr: netip.AddrFrom4([4]byte{192, 0, 2, byte(n)})}}
}

func expect(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// model is each owner's hold on each byte: 0, 1 for shared or 2 for exclusive. The last byte stands
// for the rest of the file.
type model [3][12]int

func (m *model) each(r Range, visit func(at int)) {
	for at := r.First; at <= min(r.Last, uint64(len(m[0])-1)); at++ {
		visit(int(at))
	}
}

func (m *model) conflicts(who, mode int, r Range) (found bool) {
	m.each(r, func(at int) {
		for other := range m {
			found = found || other != who && m[other][at] > 0 && m[other][at]+mode > 2
		}
	})
	return found
}

func TestRangesAgreeWithAModelOfEachByte(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var table Table
		var want model
		for range 40 {
			who, mode, first := rapid.IntRange(0, 2).Draw(t, "owner"), rapid.IntRange(0, 2).Draw(t, "mode"), rapid.Uint64Range(0, 10).Draw(t, "offset")
			r := Span(first, rapid.Uint64Range(0, 11-first).Draw(t, "length"))
			var err error
			if mode == 0 {
				err = table.Unlock(FileKey{}, owner(who), r)
			} else {
				err = table.Lock(File{}, Lock{owner(who), r, mode == 2}, nil)
			}
			if refuse := mode > 0 && want.conflicts(who, mode, r); refuse != (err != nil) {
				t.Fatalf("got %v", err)
			} else if !refuse {
				want.each(r, func(at int) { want[who][at] = mode })
			}

			var got model
			entries := table.List()
			for _, e := range entries {
				got.each(e.Range, func(at int) { got[e.Addr.As4()[3]][at] += map[bool]int{false: 1, true: 2}[e.Exclusive] })
			}
			if got != want || len(entries) != want.runs() || table.records.total != len(entries) || len(table.files) != min(len(entries), 1) {
				t.Fatalf("the table has %v in %d records and counts %d, want %v", got, len(entries), table.records.total, want)
			}
		}
	})
}

func (m *model) runs() (count int) {
	for _, bytes := range m {
		for at, mode := range bytes {
			if mode > 0 && (at == 0 || bytes[at-1] != mode) {
				count++
			}
		}
	}
	return count
}

func TestARangePastTheLastOffsetDoesNotWrap(t *testing.T) {
	if r := Span(math.MaxUint64-1, 9); r.Last != math.MaxUint64 || r.overlaps(Span(0, 9)) || r.adjoins(Span(0, 1)) {
		t.Errorf("got %+v", r)
	}
}

func TestOffers(t *testing.T) {
	var table Table
	var offers []*Waiter
	offer := func(w *Waiter) { offers = append(offers, w) }
	lock := func(who int, exclusive bool) Lock { return Lock{owner(who), Span(0, 0), exclusive} }
	expect(t, "a reader", table.Lock(File{}, lock(1, false), nil), nil)
	expect(t, "another", table.Lock(File{}, lock(2, false), nil), nil)
	expect(t, "an upgrade", table.Lock(File{}, lock(2, true), offer), ErrBlocked)
	expect(t, "the same again", table.Lock(File{}, lock(2, true), offer), ErrBlocked)
	expect(t, "the other's upgrade", table.Lock(File{}, lock(1, true), offer), ErrDeadlock)
	expect(t, "a writer", table.Lock(File{}, lock(3, true), offer), ErrBlocked)
	expect(t, "the last in line", table.Lock(File{}, lock(4, true), offer), ErrBlocked)

	expect(t, "unlocking", table.Unlock(FileKey{}, owner(1), Span(0, 0)), nil)
	expect(t, "a reader during the offer", table.Lock(File{}, lock(1, false), nil), ErrConflict)
	table.Settle(offers[0], false)
	if holder, _ := table.Test(FileKey{}, lock(1, true)); holder != lock(2, false) || len(offers) != 1 {
		t.Fatalf("a declined upgrade leaves %+v, and %d offers", holder, len(offers))
	}

	table.Release(func(c Client, _ File) bool { return c == owner(2).Client })
	expect(t, "a poll during the offer", table.Lock(File{}, lock(3, true), offer), nil)
	table.Settle(offers[1], false)
	if holder, _ := table.Test(FileKey{}, lock(1, false)); holder != lock(3, true) {
		t.Fatalf("a late refusal took away the lock: %+v", holder)
	}

	expect(t, "unlocking", table.Unlock(FileKey{}, owner(3), Span(0, 0)), nil)
	expect(t, "an unlock that overtakes the answer", table.Unlock(FileKey{}, owner(4), Span(0, 0)), nil)
	table.Settle(offers[2], true)
	if len(table.files) != 0 || table.records.total != 0 || table.waiting.total != 0 {
		t.Fatalf("%+v is left", table.List())
	}
}

func TestADeadlockAcrossFilesAndOwners(t *testing.T) {
	var table Table
	take := func(who, file int) error {
		return table.Lock(File{Key: FileKey{byte(file)}}, Lock{owner(who), Span(0, 0), true}, func(*Waiter) {})
	}
	for who := range 3 {
		expect(t, "its own file", take(who, who), nil)
	}
	expect(t, "0 waits for 1", take(0, 1), ErrBlocked)
	expect(t, "1 waits for 2", take(1, 2), ErrBlocked)
	expect(t, "2 waits for 0", take(2, 0), ErrDeadlock)
	if !table.Cancel(FileKey{1}, Lock{owner(0), Span(0, 0), true}) {
		t.Fatal("nothing was cancelled")
	}
	expect(t, "after a cancel", take(2, 0), ErrBlocked)
}

func TestLimits(t *testing.T) {
	var table Table
	fill := func(want error, try func(n int) error) (count int) {
		for errors.Is(try(count), want) {
			count++
		}
		expect(t, "past the limit", try(count), ErrLimit)
		return count
	}
	nth := func(n int) File { return File{Key: FileKey{1, byte(n), byte(n >> 8)}} }
	if got := fill(nil, func(n int) error { return table.Lock(nth(n), Lock{owner(1), Span(0, 0), true}, nil) }); got != maxPerAddress {
		t.Errorf("one address took %d locks", got)
	}
	expect(t, "splitting", table.Unlock(nth(0).Key, owner(1), Span(5, 1)), ErrLimit)
	expect(t, "a share", table.Share(nth(0), Share{Client: owner(1).Client}), ErrLimit)
	expect(t, "unlocking", table.Unlock(nth(1).Key, owner(1), Span(0, 0)), nil)
	table.Release(func(_ Client, f File) bool { return f != nth(0) })
	if got := fill(ErrBlocked, func(n int) error {
		return table.Lock(nth(0), Lock{owner(2), Span(uint64(n), 1), true}, func(*Waiter) {})
	}); got != maxWaitingPerAddress {
		t.Errorf("one address has %d requests waiting", got)
	}
	if got := fill(nil, func(n int) error {
		return table.Share(File{}, Share{Client: owner(3).Client, Holder: [32]byte{byte(n), byte(n >> 8)}})
	}); got != maxPerFile {
		t.Errorf("one file took %d shares", got)
	}
}
