package fog

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/test/testenv"
)

// The clock is simulated, so the times are exact.
func TestReadsTakeTheFastestStores(t *testing.T) {
	t.Parallel()
	start, data := newWorld(t), noise(1, 48*block)
	start.put(data, PutOptions{Need: 2, Stores: urls("a", "b", "c", "d"), BlockSize: block})
	synctest.Test(t, func(t *testing.T) {
		w := start.clone(t)
		d, next := w.open(w.path, Options{}), int64(0)
		defer d.Close()
		// readSome returns the longest and the last of the times that eight blocks take.
		readSome := func(a, b, c time.Duration) (longest, last time.Duration) {
			w.hook(func(ctx context.Context, to call) error {
				select {
				case <-time.After(map[string]time.Duration{"a": a, "b": b, "c": c, "d": 278 * time.Millisecond}[to.store]):
				case <-ctx.Done():
				}
				return nil
			})
			for got, end := make([]byte, block), next+8*block; next < end; next += block {
				began := time.Now()
				if _, err := d.ReadAt(got, next); err != nil || !bytes.Equal(got, data[next:][:block]) {
					t.Fatalf("at %d: %v", next, err)
				}
				last = time.Since(began)
				longest = max(longest, last)
			}
			return longest, last
		}
		const ms = time.Millisecond
		readSome(184*ms, 25*ms, 1*ms)
		time.Sleep(time.Second)
		if longest, _ := readSome(184*ms, 25*ms, 1*ms); longest != 25*ms || w.count(func(call) bool { return true }) > 2*8 {
			t.Errorf("a block took %v, and 8 took %d requests", longest, len(w.calls))
		}
		// The first of these also needs a page of the index.
		if longest, last := readSome(184*ms, time.Hour, 1*ms); longest > 500*ms || last != 184*ms {
			t.Errorf("with a stalled store, blocks took up to %v, and then %v", longest, last)
		}
		for range 2 {
			time.Sleep(fetchTimeout)
			readSome(184*ms, 25*ms, 1*ms)
		}
		if _, last := readSome(184*ms, 25*ms, 1*ms); last != 25*ms {
			t.Errorf("with the store back, a block took %v", last)
		}
	})
}

func TestOneBlockCostsItsPathThroughTheIndex(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put(noise(1, 300*block), PutOptions{Need: 2, Stores: urls("a", "b"), BlockSize: block})
	w.hook(nil)
	_, err := w.open(w.path, Options{}).ReadAt(make([]byte, 1), 100*block)
	if calls := w.count(func(call) bool { return true }); err != nil || calls != 2*(3+1) {
		t.Errorf("it took %d requests: %v", calls, err)
	}
}

func TestTooFewStoresIsAnOutageOnlyIfTheyMayComeBack(t *testing.T) {
	t.Parallel()
	w := worldOfTwoSnapshots(t)
	d := w.open(w.path, Options{})
	testenv.Check(t, d.FinishOpening())
	w.down("a", "c")
	if _, err := readAll(d); !errors.Is(err, disk.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
	w.hook(nil)
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if got, err := readAll(d); err == nil && bytes.Equal(got, sample(2)) {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("with the stores back: %v", err)
		}
	}

	w.changeAll("a", "/s/", flip)
	w.changeAll("b", "/s/", remove)
	_, err := readAll(w.open(w.path, Options{}))
	if expectError(t, err, "s3://a: it returned wrong bytes", "s3://b: the shard is missing"); errors.Is(err, disk.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}

func TestAReaderFollowsOnlyTheNewest(t *testing.T) {
	t.Parallel()
	w := worldOfTwoSnapshots(t)
	newest, chosen := w.open(w.path, Options{}), w.open(w.path, Options{Snapshot: 2})
	w.prune(w.path, 1)
	testenv.Check(t, newest.Check())
	w.put(sample(3), PutOptions{})
	if !errors.Is(newest.Check(), disk.ErrReplaced) || chosen.Check() != nil {
		t.Errorf("got %v and %v", newest.Check(), chosen.Check())
	}
	if w.prune(w.path, 1); !errors.Is(chosen.Check(), disk.ErrReplaced) {
		t.Errorf("got %v", chosen.Check())
	}
	if _, err := Open(t.Context(), w.path, Options{Snapshot: 2}); !errors.Is(err, ErrNoSnapshot) {
		t.Errorf("got %v", err)
	}
}

// inOverlay opens an overlay as the adapter does.
func (w *world) inOverlay(path string, writable bool, work func(*Disk, *overlay.Overlay)) {
	w.t.Helper()
	base := w.open(w.path, Options{Overlay: path})
	layer, err := overlay.Open(w.t.Context(), path, base, overlay.Options{Writable: writable})
	testenv.Check(w.t, err)
	if writable {
		testenv.Check(w.t, base.Pin(w.t.Context(), layer))
	}
	work(base, layer)
	testenv.Check(w.t, layer.Close())
}

func (w *world) writeInOverlay(path string, data []byte, off int64) {
	w.inOverlay(path, true, func(_ *Disk, layer *overlay.Overlay) {
		_, err := io.NewOffsetWriter(layer, off).Write(data)
		testenv.Check(w.t, err)
	})
}

func (w *world) putOverlay(path string) {
	w.inOverlay(path, false, func(base *Disk, layer *overlay.Overlay) {
		_, err := Put(w.t.Context(), w.path, layer, PutOptions{Base: base, rig: w.rig})
		testenv.Check(w.t, err)
	})
}

func TestAnOverlayIsPutBackAndKeepsItsSnapshot(t *testing.T) {
	t.Parallel()
	w, path, want := newWorld(t), filepath.Join(t.TempDir(), "a.cow"), noise(1, 160*block)
	w.put(want, twoOfThree())
	elsewhere := w.copyOfFile()
	w.writeInOverlay(path, []byte("changed"), 20*block)
	w.writeInOverlay(path, make([]byte, block), 21*block)
	copy(want[20*block:], "changed")
	clear(want[21*block:][:block])
	w.putTo(elsewhere, sample(1), PutOptions{})

	w.hook(nil)
	w.putOverlay(path)
	if read := w.count(func(c call) bool { return c.op == "get" && c.onShard() }); w.shardsSent() != 3*3 || read > 60 {
		t.Errorf("%d shards were sent, and %d read", w.shardsSent(), read)
	}
	w.expect(w.path, 3, want)
	for _, file := range []string{w.path, elsewhere} {
		if report := w.prune(file, 1); len(report.Removed) > 0 || len(report.Pins) != 1 || report.Pins[0].Snapshot != 1 {
			t.Fatalf("got %+v", report)
		}
	}
	w.inOverlay(path, false, func(base *Disk, layer *overlay.Overlay) {
		if got, err := readAll(layer); err != nil || !bytes.Equal(got, want) || base.Snapshot().Number != 1 {
			t.Errorf("on snapshot %d: %v", base.Snapshot().Number, err)
		}
	})
	if _, err := Open(t.Context(), w.path, Options{Overlay: path, Snapshot: 3}); !errors.Is(err, ErrOtherSnapshot) {
		t.Errorf("got %v", err)
	}
	if _, err := overlay.Open(t.Context(), path, w.open(w.path, Options{}), overlay.Options{}); !errors.Is(err, overlay.ErrBaseChanged) {
		t.Errorf("over another snapshot it got %v", err)
	}
	testenv.Check(t, os.Remove(path))
	expectNumbers(t, "removed", w.prune(w.path, 1).Removed, 1)
}

func TestAnOverlayThatMayHaveBeenMovedKeepsItsSnapshot(t *testing.T) {
	t.Parallel()
	w, dir := newWorld(t), t.TempDir()
	path, moved := filepath.Join(dir, "a.cow"), filepath.Join(dir, "b.cow")
	w.put(sample(1), twoOfThree())
	w.writeInOverlay(path, []byte("put"), 0)
	w.putOverlay(path)
	w.writeInOverlay(path, []byte("never put"), 0)
	testenv.Check(t, os.Rename(path, moved))
	if report := w.prune(w.path, 1); len(report.Pins) != 1 || !report.Pins[0].Vanished {
		t.Fatalf("got %+v", report)
	}
	w.writeInOverlay(moved, []byte("more"), 0)
	if report := w.prune(w.path, 1); len(report.Pins) != 1 || report.Pins[0].Vanished {
		t.Fatalf("got %+v", report)
	}
	_, err := w.tryPrune(w.path, 1, path)
	expectError(t, err, "no overlay")
	expectNumbers(t, "removed", w.prune(w.path, 1, moved).Removed, 1)
	if _, err := Open(t.Context(), w.path, Options{Overlay: moved}); !errors.Is(err, ErrNoSnapshot) {
		t.Errorf("got %v", err)
	}
}
