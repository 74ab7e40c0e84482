package fog

import (
	"context"
	"fmt"
	"os"
	"sync/atomic"
	"testing"

	"github.com/imgnfs/imgnfs/test/testenv"
)

// failFrom lets some calls through, and fails the rest: in one store, or in all as if the process had been killed.
// In a kill, the first to fail has its effect all the same. It returns whether that point was reached.
func (w *world) failFrom(point int32, only string) (reached func() bool) {
	var calls atomic.Int32
	isKill := only == ""
	w.hook(func(_ context.Context, c call) error {
		if isKill && calls.Add(1) > point+1 || c.store == only && calls.Add(1) > point {
			return errDown
		}
		return nil
	})
	w.after = func(call) error {
		if isKill && calls.Load() > point {
			return errDown
		}
		return nil
	}
	return func() bool { return calls.Load() > point }
}

// atEveryCall stops a run at each of its calls in turn, in a fresh copy of a world, and then has the outcome judged.
func atEveryCall(t *testing.T, start *world, run func(*world) error, judge func(w *world, sent int)) {
	for _, only := range []string{"", "a"} {
		t.Run("failing="+only, func(t *testing.T) {
			t.Parallel()
			point := int32(0)
			for reached := true; reached && !t.Failed(); point++ {
				t.Run(fmt.Sprint(point), func(t *testing.T) {
					w := start.clone(t)
					wasReached := w.failFrom(point, only)
					if err := run(w); err != nil && !wasReached() {
						t.Fatal(err)
					}
					reached = wasReached()
					sent := w.shardsSent()
					w.hook(nil)
					judge(w, sent)
				})
			}
			if point < 10 {
				t.Errorf("there were only %d points", point)
			}
		})
	}
}

func TestAKilledFirstPutResumes(t *testing.T) {
	t.Parallel()
	put := func(w *world) error {
		_, err := w.tryPut(w.path, sample(1), twoOfThree())
		return err
	}
	atEveryCall(t, newWorld(t), put, func(w *world, sent int) {
		if _, err := os.Stat(w.path); err != nil && len(w.objects) > 0 {
			w.t.Fatal("something was sent before the key was safe")
		}
		if report := w.put(sample(1), twoOfThree()); sent+w.shardsSent() != 3*10 || !report.Flawless() || len(report.Unknown) > 0 {
			w.t.Fatalf("%d shards were sent, and then %d: %+v", sent, w.shardsSent(), report)
		}
		w.prune(w.path, 1)
		w.expectFlawless(w.path)
		w.expect(w.path, 0, sample(1))
		if notes := w.names("a", "/n/"); len(notes) != 2 {
			w.t.Fatalf("a marker and a record should be left, and there are %d notes", len(notes))
		}
	})
}

func TestAKilledPutLosesNoSnapshot(t *testing.T) {
	t.Parallel()
	start := newWorld(t)
	start.put(sample(1), twoOfThree())
	put := func(w *world) error {
		_, err := w.tryPut(w.path, sample(2), PutOptions{})
		return err
	}
	atEveryCall(t, start, put, func(w *world, sent int) {
		if found := w.check(w.path); found.Lost > 0 {
			w.t.Fatalf("got %+v", found)
		}
		if w.put(sample(2), PutOptions{}); sent+w.shardsSent() != 3*5 {
			w.t.Fatalf("%d shards were sent, and then %d", sent, w.shardsSent())
		}
		w.expect(w.path, 1, sample(1))
		w.expect(w.path, 0, sample(2))
	})
}

// The old store is needed to the end, since another has lost all its shards.
func TestAKilledRepairLosesNoSnapshot(t *testing.T) {
	t.Parallel()
	start, data := newWorld(t), noise(1, 2*block)
	start.put(data, twoOfThree())
	start.changeAll("a", "/s/", flip)
	repair := func(w *world) error {
		_, err := w.repair(RepairOptions{Replace: map[string]string{"s3://c": "s3://d"}})
		return err
	}
	atEveryCall(t, start, repair, func(w *world, sent int) {
		w.expect(w.path, 1, data)
		testenv.Check(w.t, repair(w))
		if sent+w.shardsSent() != 2*3 {
			w.t.Fatalf("%d shards were sent, and then %d", sent, w.shardsSent())
		}
		w.down("c")
		w.expectFlawless(w.path)
	})
}

func TestAKilledPruneLosesNoSnapshot(t *testing.T) {
	t.Parallel()
	start := newWorld(t)
	start.put(sample(1), twoOfThree())
	start.put(sample(2), twoOfThree())
	prune := func(w *world) error {
		_, err := w.tryPrune(w.path, 1)
		return err
	}
	atEveryCall(t, start, prune, func(w *world, _ int) {
		w.expectFlawless(w.path)
		w.expect(w.path, 2, sample(2))
		testenv.Check(w.t, prune(w))
		for _, name := range []string{"a", "b", "c"} {
			if shards, notes := len(w.names(name, "/s/")), len(w.names(name, "/n/")); shards != 10 || notes != 2 {
				w.t.Fatalf("%s is left with %d shards and %d notes", name, shards, notes)
			}
		}
		w.put(sample(1), PutOptions{})
		w.expect(w.path, 3, sample(1))
	})
}
