package locks

import (
	"context"
	"slices"
)

const (
	maxWaiting           = 1 << 10
	maxWaitingPerAddress = 1 << 8
	// maxDeadlockSteps is how many waiting owners a search for a cycle visits.
	maxDeadlockSteps = 16
)

// Waiter is a blocked request. When its turn comes the lock is on offer: it excludes others, but is
// kept apart from its owner's locks, which are thus intact if the owner no longer wants it.
type Waiter struct {
	Lock
	// Open ends when the request leaves the queue, for whatever reason.
	Open context.Context

	end     context.CancelFunc
	file    *file
	offer   func(*Waiter)
	offered bool
}

func (t *Table) enqueue(f *file, want Lock, offer func(*Waiter)) error {
	switch {
	case slices.ContainsFunc(f.waiters, func(w *Waiter) bool { return w.Lock == want }):
		return ErrBlocked
	case !t.hasRoom(f, want.Addr, 1) || t.waiting.total >= maxWaiting || t.waiting.byAddress[want.Addr] >= maxWaitingPerAddress:
		return ErrLimit
	}
	w := &Waiter{Lock: want, file: f, offer: offer}
	if t.closesCycle(w) {
		return ErrDeadlock
	}
	w.Open, w.end = context.WithCancel(context.Background())
	f.waiters = append(f.waiters, w)
	t.records.add(w.Addr, 1)
	t.waiting.add(w.Addr, 1)
	return ErrBlocked
}

// closesCycle reports whether the request would wait, through other owners, for its own.
func (t *Table) closesCycle(request *Waiter) bool {
	waitsOf := make(map[Owner][]*Waiter)
	for _, f := range t.files {
		for _, w := range f.waiters {
			if !w.offered {
				waitsOf[w.Owner] = append(waitsOf[w.Owner], w)
			}
		}
	}
	queue := []*Waiter{request}
	for step := 0; step < len(queue) && step < maxDeadlockSteps; step++ {
		for holder := range queue[step].file.conflicts(&queue[step].Lock) {
			if holder.Owner == request.Owner {
				return true
			}
			queue = append(queue, waitsOf[holder.Owner]...)
			delete(waitsOf, holder.Owner)
		}
	}
	return false
}

func (t *Table) remove(w *Waiter) {
	w.end()
	w.file.waiters = slices.DeleteFunc(w.file.waiters, func(other *Waiter) bool { return other == w })
	t.records.add(w.Addr, -1)
	t.waiting.add(w.Addr, -1)
}

// wake makes offers, oldest request first, after a range has changed.
func (t *Table) wake(f *file, changed Range) {
	for _, w := range f.waiters {
		if !w.offered && w.overlaps(changed) && f.firstConflict(&w.Lock) == nil {
			w.offered = true
			w.offer(w)
		}
	}
}

// accept may pass a limit by one record, since the owner has been promised the lock.
func (t *Table) accept(w *Waiter) {
	t.remove(w)
	t.setHeld(w.file, w.Addr, with(w.file.held, w.Lock))
	t.wake(w.file, w.Range)
}

// acceptOffers takes an owner's next call about a range as its answer, which it may overtake.
func (t *Table) acceptOffers(f *file, owner Owner, r Range) {
	for _, w := range slices.Clone(f.waiters) {
		if w.offered && w.overlaps(r) && w.Owner == owner {
			t.accept(w)
		}
	}
}

func (t *Table) withdraw(w *Waiter) {
	t.remove(w)
	t.wake(w.file, w.Range)
}

// Settle ends an offer, unless something else already has.
func (t *Table) Settle(w *Waiter, accepted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case w.Open.Err() != nil:
	case accepted:
		t.accept(w)
	default:
		t.withdraw(w)
		t.dropIfEmpty(w.file)
	}
}

// Cancel withdraws a waiting request, and reports whether there was one.
func (t *Table) Cancel(key FileKey, want Lock) bool {
	f := t.open(File{Key: key})
	defer t.close(f)
	i := slices.IndexFunc(f.waiters, func(w *Waiter) bool { return w.Lock == want })
	if i >= 0 {
		t.withdraw(f.waiters[i])
	}
	return i >= 0
}
