package overlay_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"runtime"
	"sync"
	"testing"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/test/testimage"
)

func TestTwoOverlaysOnOneBaseEachFollowAModel(t *testing.T) {
	original := testimage.Noise("base", 40*cluster+777)
	base, fill := bytes.NewReader(original), testimage.Noise("fill", 8*cluster)
	for seed := range uint64(2) {
		path, model, random := newPath(t), bytes.Clone(original), rand.New(rand.NewPCG(seed, 0))
		for range 5 {
			o := open(t, path, base, writable)
			for range 12 {
				off, length := someRange(random, len(model))
				copy(model[off:][:length], fill[random.IntN(cluster):])
				write(t, o, model[off:][:length], int64(off))
				off, length = someRange(random, len(model))
				expect(t, o, int64(off), model[off:][:length])
			}
			model[len(model)-1]++
			write(t, o, model[len(model)-1:], int64(len(model)-1))
			testenv.Check(t, o.Close())
		}
		o := open(t, path, base, overlay.Options{})
		expect(t, o, 0, model)
		if n, err := o.ReadAt(make([]byte, 10), o.Size()-3); n != 3 || !errors.Is(err, io.EOF) {
			t.Errorf("at the end: %d, %v", n, err)
		}
		if _, err := o.WriteAt([]byte{1}, 0); !errors.Is(err, overlay.ErrReadOnly) {
			t.Errorf("a write by a reader: %v", err)
		}
	}
}

func TestWritersThatShareClustersLoseNothing(t *testing.T) {
	const writers, size = 8, 24 * cluster
	path, want := newPath(t), testimage.Noise("want", size)
	o := open(t, path, blank(size), writable)
	var group sync.WaitGroup
	for writer := range writers {
		group.Go(func() {
			const piece = cluster / writers
			for off := writer * piece; off < size; off += cluster {
				_, err := o.WriteAt(want[off:][:piece], int64(off))
				if err == nil && writer == 0 {
					err = o.Flush()
				}
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	testenv.Check(t, o.Close())
	if o = open(t, path, blank(size), writable); o.Changed() != size {
		t.Errorf("%d bytes are held, want %d", o.Changed(), size)
	}
	expect(t, o, 0, want)
	if _, err := o.WriteAt([]byte{1, 2}, size-1); err == nil {
		t.Error("a write past the end succeeded")
	}
}

// forgetful is a file that drops clusters of 0xDD, so that a test can write all over a vast disk.
type forgetful struct{ *os.File }

func (f forgetful) Flush() error { return nil }

func (f forgetful) Size() int64 { return 0 }

func (f forgetful) WriteAt(p []byte, off int64) (int, error) {
	if p[1] == 0xDD && len(p) == cluster {
		return len(p), nil
	}
	return f.File.WriteAt(p, off)
}

func TestMemoryIsBoundedOverAVastBase(t *testing.T) {
	file, err := os.Create(newPath(t))
	testenv.Check(t, err)
	defer file.Close()
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	data, before := bytes.Repeat([]byte{0xDD}, cluster), heap()
	o, err := overlay.New(t.Context(), forgetful{file}, blank(2<<40), writable)
	testenv.Check(t, err)
	// Each write is to another page of the tables, and nothing is flushed. They would fill 12 MiB.
	const writes, pageSpan = 24_000, 127 * cluster
	for i := range int64(writes) {
		write(t, o, data, o.Size()-cluster-i*pageSpan)
	}
	for i := range int64(writes) {
		if off := o.Size() - cluster - i*pageSpan; o.NextData(off-cluster) != off {
			t.Fatalf("the cluster at %d is lost", off)
		}
	}
	if grown := heap() - before; grown > 8*mib || o.NextData(0) != o.Size()-cluster-(writes-1)*pageSpan {
		t.Errorf("the heap grew by %d bytes, and the first data is at %d", grown, o.NextData(0))
	}
	if _, err := overlay.New(t.Context(), forgetful{file}, blank(15<<40+1), writable); !errors.Is(err, overlay.ErrBaseTooLarge) {
		t.Errorf("past the limit: %v", err)
	}
}

func TestAWriterKeepsAllOthersOut(t *testing.T) {
	t.Parallel()
	path := newPath(t)
	if _, err := overlay.Open(t.Context(), path, blank(mib), overlay.Options{}); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a reader of no file: %v", err)
	}
	for _, first := range []overlay.Options{writable, {}} {
		o := open(t, path, blank(mib), first)
		if _, err := overlay.Open(t.Context(), path, blank(mib), writable); !errors.Is(err, disk.ErrBusy) {
			t.Errorf("after %+v: %v", first, err)
		}
		testenv.Check(t, o.Close())
	}
}

func TestWhatTheCheckOfTheBaseSees(t *testing.T) {
	const size, landmark, unsampled = 16 * mib, 8 * mib, 6*mib + 9000
	for _, c := range []struct {
		name, before, after string
		changed             int
		refused             bool
	}{
		{"a move", "here", "there", -1, false},
		{"any change to a file", "old", "new", unsampled, true},
		{"any change to a file that went to a device", "old", "", unsampled, true},
		{"a change at the start under one stamp", "same", "same", 4*mib - 1, true},
		{"a change at a device's landmark", "", "", landmark + 3*mib + 9000, true},
		{"a change at a device's end", "", "", size - 1, true},
		{"a change between a device's samples", "", "", unsampled, false},
	} {
		path, data := newPath(t), make([]byte, size)
		o := open(t, path, bytes.NewReader(data), overlay.Options{Writable: true, Stamp: c.before, Landmarks: []int64{landmark}})
		if testenv.Check(t, o.Close()); o.ChecksWholeBase() != (c.before != "") {
			t.Errorf("%s: the whole base is checked: %v", c.name, o.ChecksWholeBase())
		}
		if c.changed >= 0 {
			data[c.changed]++
		}
		o, err := overlay.Open(t.Context(), path, bytes.NewReader(data), overlay.Options{Stamp: c.after})
		if errors.Is(err, overlay.ErrBaseChanged) != c.refused || err == nil && o.Close() != nil {
			t.Errorf("%s: got %v", c.name, err)
		}
	}
}

func TestTheBaseIsHashedOnlyUnderANewStamp(t *testing.T) {
	path, base := newPath(t), bytes.NewReader(make([]byte, mib))
	for i, stamp := range []string{"a", "a", "b", "b"} {
		hashed := false
		o := open(t, path, base, overlay.Options{Writable: true, Stamp: stamp, Progress: func(int64, int64) { hashed = true }})
		if testenv.Check(t, o.Close()); hashed != (i%2 == 0) {
			t.Errorf("open %d: hashed is %v", i, hashed)
		}
	}
	if _, err := overlay.Open(t.Context(), path, blank(mib+sector), overlay.Options{Stamp: "b"}); !errors.Is(err, overlay.ErrBaseChanged) {
		t.Errorf("a base of another size: %v", err)
	}
}
