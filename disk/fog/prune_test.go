package fog

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/imgnfs/imgnfs/disk/internal/store"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func worldOfTwoSnapshots(t *testing.T) *world {
	w := newWorld(t)
	w.put(sample(1), twoOfThree())
	w.put(sample(2), twoOfThree())
	return w
}

func TestAPruneLeavesWhatIsNotItsOwn(t *testing.T) {
	t.Parallel()
	w, other := worldOfTwoSnapshots(t), filepath.Join(t.TempDir(), "other.fog")
	w.putTo(other, sample(1), twoOfThree())
	stray := filepath.ToSlash(filepath.Dir(w.names("a", "/s/")[0])) + "/.DS_Store"
	w.change("a", stray, func([]byte) []byte { return []byte("stray") })
	report := w.prune(w.path, 1)
	expectNumbers(t, "removed", report.Removed, 1)
	if report.Deleted != 3*5 || w.objects["a"][stray] == nil {
		t.Errorf("got %+v", report)
	}
	w.expectFlawless(w.path)
	w.expectFlawless(other)
}

func TestAStaleCopyKeepsAndCanAdoptWhatItDoesNotKnow(t *testing.T) {
	t.Parallel()
	w := worldOfTwoSnapshots(t)
	newer := w.copyOfFile()
	w.putTo(newer, sample(3), PutOptions{})
	w.putTo(newer, sample(4), PutOptions{})
	// Even the same contents make a snapshot of its own.
	expectNumbers(t, "added", w.put(sample(4), PutOptions{}).Snapshots, 5)
	w.put(sample(6), PutOptions{})
	report := w.prune(w.path, 1)
	expectNumbers(t, "removed", report.Removed, 1, 2, 5)
	expectNumbers(t, "unknown", report.Unknown, 3, 4)
	w.expect(newer, 3, sample(3))
	w.expect(newer, 4, sample(4))
	expectNumbers(t, "gone", w.check(newer).Gone, 1, 2)

	_, err := w.repair(RepairOptions{Adopt: true})
	testenv.Check(t, err)
	w.expect(w.path, 3, sample(3))
	w.expect(w.path, 0, sample(6))
}

func TestAPutDoesNotTrustWhatAnotherCopyHasPruned(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put(sample(1), twoOfThree())
	stale := w.copyOfFile()
	w.put(sample(2), PutOptions{})
	w.prune(w.path, 1)
	changed := sample(1)
	changed[0]++
	w.putTo(stale, changed, PutOptions{})
	w.expect(stale, 3, changed)
	expectNumbers(t, "removed", w.prune(stale, 5).Removed, 1)
	w.expectFlawless(stale)
	w.expect(w.path, 2, sample(2))
}

func TestAPruneRefusesWhenInDoubt(t *testing.T) {
	t.Parallel()
	for want, harm := range map[string]func(*world){
		"needs every store": func(w *world) { w.down("c") },
		"not mounted":       func(w *world) { w.changeAll("c", "/", remove) },
		"cannot be read in full": func(w *world) {
			w.hook(nil)
			w.put(noise(9, block), PutOptions{})
			for _, c := range w.calls {
				if c.op == "put" && c.onShard() && c.store != "a" {
					w.change(c.store, c.name, remove)
				}
			}
		},
		"index of snapshot 3": func(w *world) {
			w.hook(nil)
			w.putTo(w.copyOfFile(), noise(9, block), PutOptions{})
			for _, c := range w.calls {
				if c.op == "put" && c.onShard() {
					w.change(c.store, c.name, flip)
				}
			}
		},
		"may be the record": func(w *world) {
			w.putTo(w.copyOfFile(), sample(3), PutOptions{})
			for _, name := range []string{"a", "b", "c"} {
				w.changeAll(name, "/n/", flip)
			}
		},
	} {
		w := worldOfTwoSnapshots(t)
		harm(w)
		_, err := w.tryPrune(w.path, 1)
		expectError(t, err, "nothing was pruned", want)
		w.expect(w.path, 1, sample(1))
	}
}

// during runs something once, when a call that matches is first made. It returns a function that waits until that is over.
func (w *world) during(match func(call) bool, work func()) (wait func()) {
	var once sync.Once
	w.hook(func(_ context.Context, c call) error {
		if match(c) {
			once.Do(func() {
				w.mu.Lock()
				w.before = nil
				w.mu.Unlock()
				work()
			})
		}
		return nil
	})
	return func() { once.Do(func() {}) }
}

func TestAPutAndAPruneThroughTwoCopiesKeepApart(t *testing.T) {
	t.Parallel()
	w := worldOfTwoSnapshots(t)
	other := w.copyOfFile()
	w.put(sample(1), PutOptions{CheckSource: func() error {
		if _, err := w.tryPrune(other, 1); !errors.Is(err, ErrLeased) {
			t.Errorf("a prune beside a put got %v", err)
		}
		w.putTo(other, sample(3), PutOptions{})
		return nil
	}})
	w.expectFlawless(w.path)

	var err error
	w.during(func(c call) bool { return c.op == "delete" && c.onShard() }, func() { _, err = w.tryPut(other, sample(2), PutOptions{}) })
	if w.prune(w.path, 1); !errors.Is(err, ErrLeased) {
		t.Errorf("a put beside a prune got %v", err)
	}
}

// A whole prune comes before each of a put's calls in turn, and the put seems to have been dead for an hour.
func TestAPutThatWasTakenForDeadNamesNothingThatIsGone(t *testing.T) {
	t.Parallel()
	start, outcomes := worldOfTwoSnapshots(t), map[bool]int{}
	for point, reached := int32(1), true; reached; point++ {
		w := start.clone(t)
		other := w.copyOfFile()
		var calls atomic.Int32
		wait := w.during(func(call) bool { return calls.Add(1) >= point }, func() {
			late := w.rig
			late.clockAhead = func() time.Duration { return time.Hour }
			_, _ = Prune(t.Context(), other, PruneOptions{Keep: 1, rig: late})
		})
		// Most of it is in the snapshot that is pruned.
		data := append(sample(1), 1)
		_, err := w.tryPut(w.path, data, PutOptions{})
		wait()
		reached = calls.Load() >= point
		w.hook(nil)
		if outcomes[err == nil]++; err != nil {
			w.put(data, PutOptions{})
		}
		w.expect(w.path, 0, data)
		w.expect(other, 2, sample(2))
	}
	if outcomes[true] == 0 || outcomes[false] == 0 {
		t.Errorf("the puts that succeeded and failed: %v", outcomes)
	}
}

func TestAPruneThatWasPausedStops(t *testing.T) {
	t.Parallel()
	w := worldOfTwoSnapshots(t)
	other := w.copyOfFile()
	w.during(func(c call) bool { return c.op == "delete" }, func() {
		w.ahead.Store(int64(time.Hour))
		if _, err := w.tryPut(other, sample(1), PutOptions{BreakLease: true}); err != nil {
			t.Error(err)
		}
	})
	if _, err := w.tryPrune(w.path, 1); !errors.Is(err, errLeaseLost) {
		t.Errorf("got %v", err)
	}
	w.expect(other, 3, sample(1))
}

// The deletions that it has begun would take shards from under the put.
func TestNoClockEndsTheLeaseOfAPrune(t *testing.T) {
	t.Parallel()
	w := worldOfTwoSnapshots(t)
	other, late := w.copyOfFile(), w.clone(t)
	late.rig.openStore = w.rig.openStore
	var early, stale error
	w.during(func(c call) bool { return c.op == "delete" && c.onShard() }, func() {
		_, early = late.tryPut(other, sample(1), PutOptions{BreakLease: true})
		late.ahead.Store(int64(time.Hour))
		_, stale = late.tryPut(other, sample(1), PutOptions{})
	})
	w.prune(w.path, 1)
	expectError(t, early, "in use by a prune", "wait until")
	expectError(t, stale, "in use by a prune", "asleep, add --break-lease")
	late.putTo(other, sample(1), PutOptions{})
	w.expect(other, 3, sample(1))
}

func TestAKilledPruneIsKnownToBeDeadUntilEveryStoreIsRidOfIt(t *testing.T) {
	t.Parallel()
	w := worldOfTwoSnapshots(t)
	w.during(func(c call) bool { return c.op == "delete" }, func() { w.down("a", "b", "c") })
	_, err := w.tryPrune(w.path, 1)
	expectError(t, err, "not finished")
	w.down("c")
	w.put(sample(3), PutOptions{})
	w.hook(nil)
	w.put(sample(4), PutOptions{})
	if _, err := os.Stat(w.path + ".lock"); err == nil {
		t.Error("the lock file is left")
	}
}

func TestAPruneFreesRoomInFullStores(t *testing.T) {
	t.Parallel()
	w := worldOfTwoSnapshots(t)
	room := len(w.names("a", "/"))
	w.hook(func(_ context.Context, c call) error {
		if c.op == "put" && len(w.names(c.store, "/")) >= room {
			return store.ErrFull
		}
		// A marker, a record and the lease.
		if notes := w.names(c.store, "/n/"); c.op == "delete" && c.onShard() && len(notes) != 3 {
			t.Errorf("a shard is deleted while %s has %d notes", c.store, len(notes))
		}
		return nil
	})
	_, err := w.tryPrune(w.path, 2)
	expectError(t, err, "nothing was pruned", "free room")
	report := w.prune(w.path, 1)
	if expectNumbers(t, "removed", report.Removed, 1); report.Deleted != 3*5 {
		t.Errorf("got %+v", report)
	}
	w.expectFlawless(w.path)
}

// The damaged block is listed at its right size, and the snapshot between has it too.
func TestAPruneKeepsASoundSnapshotWhileTheNewestIsDamaged(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put(sample(1), twoOfThree())
	w.hook(nil)
	w.put(sample(2), PutOptions{})
	for _, c := range w.calls {
		if c.op == "put" && c.onShard() && len(w.objects[c.store][c.name]) > block/2 {
			w.change(c.store, c.name, flip)
		}
	}
	w.put(sample(2), PutOptions{})
	_, err := w.tryPrune(w.path, 1)
	expectError(t, err, "nothing was pruned", "3, cannot be read in full")
	w.expect(w.path, 1, sample(1))
	w.put(sample(2), PutOptions{Resend: true})
	expectNumbers(t, "removed", w.prune(w.path, 1).Removed, 1, 2, 3)
}

func TestAnOverlayThatIsOpenedDuringAPruneKeepsItsSnapshot(t *testing.T) {
	t.Parallel()
	w := worldOfTwoSnapshots(t)
	d := w.open(w.path, Options{Snapshot: 1})
	late := pin{Record: d.snapshot.Record, ID: "id", Host: "elsewhere", Path: "/late.cow"}
	w.during(func(c call) bool { return c.op == "get" && c.onShard() }, func() {
		if err := d.current.Load().sites[0].putNote(t.Context(), late.name(d.codec), note{Pin: &late}); err != nil {
			t.Error(err)
		}
	})
	_, err := w.tryPrune(w.path, 1)
	expectError(t, err, "nothing was pruned", "late.cow")
	expectNumbers(t, "kept", w.prune(w.path, 1).Kept, 1, 2)
}

func TestTheLeaseOfADeadRunEnds(t *testing.T) {
	t.Parallel()
	for _, lockIsHere := range []bool{true, false} {
		w := worldOfTwoSnapshots(t)
		other := w.copyOfFile()
		_, err := w.tryPut(other, sample(3), PutOptions{CheckSource: func() error {
			w.down("a", "b", "c")
			return errDown
		}})
		expectError(t, err, "down")
		if w.hook(nil); !lockIsHere {
			testenv.Check(t, os.Remove(other+".lock"))
			_, err := w.tryPrune(w.path, 1)
			expectError(t, err, "in use by a put of", "copy.fog")
			w.ahead.Store(int64(leaseLifetime + time.Minute))
		}
		if report := w.prune(w.path, 1); report.Deleted != 3*10 {
			t.Errorf("got %+v", report)
		}
	}
}

func TestARenewedLeaseLasts(t *testing.T) {
	t.Parallel()
	w := worldOfTwoSnapshots(t)
	testenv.Check(t, w.rig.edit(t.Context(), w.copyOfFile(), func(ctx context.Context, s *session) error {
		testenv.Check(t, s.joinAll(ctx, false))
		for range 10 {
			w.ahead.Add(int64(2 * renewInterval))
			s.lease.renew(ctx)
		}
		if _, err := w.tryPut(w.path, sample(3), PutOptions{}); !errors.Is(err, ErrLeased) {
			t.Errorf("got %v", err)
		}
		return s.lease.checkFresh()
	}))
	if notes := w.names("a", "/n/"); len(notes) != 3 {
		t.Errorf("%d notes are left", len(notes))
	}
}
