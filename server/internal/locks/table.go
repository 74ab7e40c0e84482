package locks

import (
	"iter"
	"net/netip"
	"slices"
	"sync"
)

// Limits on ranges, waiting requests and shares together.
const (
	maxInAll      = 1 << 16
	maxPerAddress = 1 << 13
	// maxPerFile also bounds the time of each operation, which reads a file's whole list.
	maxPerFile = 1 << 11
)

// Table is safe for concurrent use. The zero value is empty.
type Table struct {
	mu    sync.Mutex // guards all below, and every file and waiter
	files map[FileKey]*file
	// records counts ranges, waiters and shares, and waiting only the second.
	records, waiting tally
}

type file struct {
	File
	held    []Lock
	waiters []*Waiter
	shares  []Share
}

func (f *file) size() int { return len(f.held) + len(f.waiters) + len(f.shares) }

// conflicts yields the locks that stand in the way, including those on offer to a waiter.
func (f *file) conflicts(want *Lock) iter.Seq[*Lock] {
	return func(yield func(*Lock) bool) {
		for i := range f.held {
			if f.held[i].conflictsWith(want) && !yield(&f.held[i]) {
				return
			}
		}
		for _, w := range f.waiters {
			if w.offered && w.conflictsWith(want) && !yield(&w.Lock) {
				return
			}
		}
	}
}

func (f *file) firstConflict(want *Lock) *Lock {
	for l := range f.conflicts(want) {
		return l
	}
	return nil
}

type tally struct {
	total     int
	byAddress map[netip.Addr]int
}

func (t *tally) add(address netip.Addr, count int) {
	if t.byAddress == nil {
		t.byAddress = make(map[netip.Addr]int)
	}
	t.total += count
	if t.byAddress[address] += count; t.byAddress[address] == 0 {
		delete(t.byAddress, address)
	}
}

func (t *Table) hasRoom(f *file, address netip.Addr, count int) bool {
	return count <= 0 ||
		f.size()+count <= maxPerFile && t.records.total+count <= maxInAll && t.records.byAddress[address]+count <= maxPerAddress
}

// open locks the table and finds or adds a file. The caller defers close.
func (t *Table) open(id File) *file {
	t.mu.Lock()
	if t.files == nil {
		t.files = make(map[FileKey]*file)
	}
	if t.files[id.Key] == nil {
		t.files[id.Key] = &file{File: id}
	}
	return t.files[id.Key]
}

func (t *Table) close(f *file) {
	t.dropIfEmpty(f)
	t.mu.Unlock()
}

func (t *Table) dropIfEmpty(f *file) {
	if f.size() == 0 {
		delete(t.files, f.Key)
	}
}

// setHeld installs a list that differs from the file's only in one address's locks.
func (t *Table) setHeld(f *file, address netip.Addr, held []Lock) {
	t.records.add(address, len(held)-len(f.held))
	f.held = held
}

func (t *Table) change(f *file, address netip.Addr, held []Lock) error {
	if !t.hasRoom(f, address, len(held)-len(f.held)) {
		return ErrLimit
	}
	t.setHeld(f, address, held)
	return nil
}

// Test returns a lock that conflicts with one that is wanted.
func (t *Table) Test(key FileKey, want Lock) (holder Lock, found bool) {
	f := t.open(File{Key: key})
	defer t.close(f)
	if l := f.firstConflict(&want); l != nil {
		return *l, true
	}
	return Lock{}, false
}

// Holds reports whether the owner has all of a lock.
func (t *Table) Holds(key FileKey, want Lock) bool {
	f := t.open(File{Key: key})
	defer t.close(f)
	return slices.ContainsFunc(f.held, func(l Lock) bool {
		return l.Owner == want.Owner && l.Exclusive == want.Exclusive && l.First <= want.First && want.Last <= l.Last
	})
}

// Lock takes a lock. If offer is set, a conflict makes the request wait, and offer is called with the
// table locked when its turn comes. Asking again changes nothing, but does accept an offer.
func (t *Table) Lock(id File, want Lock, offer func(*Waiter)) error {
	f := t.open(id)
	defer t.close(f)
	defer t.wake(f, want.Range)
	t.acceptOffers(f, want.Owner, want.Range)
	switch {
	case f.firstConflict(&want) == nil:
		return t.change(f, want.Addr, with(f.held, want))
	case offer == nil:
		return ErrConflict
	}
	return t.enqueue(f, want, offer)
}

// Unlock releases an owner's part of a range. It fails only if that would split a lock past a limit.
func (t *Table) Unlock(key FileKey, owner Owner, r Range) error {
	f := t.open(File{Key: key})
	defer t.close(f)
	defer t.wake(f, r)
	t.acceptOffers(f, owner, r)
	return t.change(f, owner.Addr, without(f.held, owner, r))
}

// Release drops the locks, requests and shares that match.
func (t *Table) Release(match func(Client, File) bool) {
	t.release(func(client Client, file File, _ bool) bool { return match(client, file) })
}

// ReleaseWriting is Release for only those locks, shares and waiters that need the right to write.
func (t *Table) ReleaseWriting(match func(Client, File) bool) {
	t.release(func(client Client, file File, writing bool) bool { return writing && match(client, file) })
}

func (t *Table) release(match func(client Client, file File, writing bool) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, f := range t.files {
		before := f.size()
		drop := func(client Client, writing bool) bool {
			gone := match(client, f.File, writing)
			if gone {
				t.records.add(client.Addr, -1)
			}
			return gone
		}
		f.held = slices.DeleteFunc(f.held, func(l Lock) bool { return drop(l.Client, l.Exclusive) })
		f.shares = slices.DeleteFunc(f.shares, func(s Share) bool { return drop(s.Client, s.NeedsWriting()) })
		for _, w := range slices.Clone(f.waiters) {
			if match(w.Client, f.File, w.Exclusive) {
				t.remove(w)
			}
		}
		if f.size() < before {
			t.wake(f, Span(0, 0))
			t.dropIfEmpty(f)
		}
	}
}

// Entry is one line of the table. A share has only the Client of its Lock.
type Entry struct {
	File File
	Lock
	Waiting, IsShare bool
}

// List returns everything, in no order.
func (t *Table) List() []Entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	var all []Entry
	for _, f := range t.files {
		for _, l := range f.held {
			all = append(all, Entry{File: f.File, Lock: l})
		}
		for _, w := range f.waiters {
			all = append(all, Entry{File: f.File, Lock: w.Lock, Waiting: !w.offered})
		}
		for _, s := range f.shares {
			all = append(all, Entry{File: f.File, Lock: Lock{Owner: Owner{Client: s.Client}, Range: Span(0, 0)}, IsShare: true})
		}
	}
	return all
}
