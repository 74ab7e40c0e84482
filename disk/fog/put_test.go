package fog

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/test/testenv"
)

func TestAnyNeededStoresGiveTheDiskBack(t *testing.T) {
	t.Parallel()
	names := []string{"a", "b", "c", "d"}
	for need := 1; need <= len(names); need++ {
		w := newWorld(t)
		if report := w.put(sample(1), PutOptions{Need: need, Stores: urls(names...), BlockSize: block}); !report.Flawless() || report.Spare != len(names)-need {
			t.Fatalf("%d of 4: %+v", need, report)
		}
		for set := range 1 << len(names) {
			down := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return set>>slices.Index(names, name)&1 == 0 })
			if w.down(down...); len(names)-len(down) >= need {
				w.expect(w.path, 1, sample(1))
			} else {
				_, err := readAll(w.open(w.path, Options{}))
				expectError(t, err, urls(down...)...)
			}
		}
	}
}

func TestDisksOfAnySizeAndShape(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	deep := make([]byte, 257*block)
	deep[0], deep[len(deep)-1] = 1, 2
	for i, data := range [][]byte{{7}, make([]byte, 5*block), noise(1, block), noise(2, 16*block), noise(2, 16*block+1), deep} {
		w.put(data, twoOfThree())
		w.expect(w.path, i+1, data)
	}
	w.expectFlawless(w.path)
	d := w.open(w.path, Options{})
	for off, last := d.NextData(block), int64(-1); off != 256*block; off, last = d.NextData(off), off {
		if off <= last || off > 256*block {
			t.Fatalf("the hole is said to end at %d", off)
		}
	}
}

func TestOnlyWhatIsNewIsSent(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	for _, step := range []struct {
		what   string
		data   []byte
		blocks int
	}{
		{"seven blocks and three pages", sample(1), 10},
		{"the same", sample(1), 0},
		{"three blocks, a page and the root", sample(2), 5},
		{"an earlier state", sample(1), 0},
		{"zeros", make([]byte, 100*block), 0},
		{"an erased card", bytes.Repeat([]byte{0xff}, 32*block), 3},
	} {
		w.hook(nil)
		if w.put(step.data, twoOfThree()); w.shardsSent() != 3*step.blocks {
			t.Errorf("%s: %d shards were sent, want %d", step.what, w.shardsSent(), 3*step.blocks)
		}
	}
}

func TestAStoreSeesOnlyHashesAndNoise(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	options := PutOptions{Need: 1, Stores: urls("a", "b"), BlockSize: block}
	w.rig.compress = func(plain, to []byte) []byte { return append(to, plain...) }
	w.put(sample(1), options)
	w.putTo(filepath.Join(t.TempDir(), "other.fog"), sample(1), options)
	shape, seen := regexp.MustCompile(`^[0-9a-f]{32}/(n|s/[0-9a-f]/[0-9a-f])/[0-9a-f]{32}$`), map[string]bool{}
	for _, objects := range w.objects {
		for name, data := range objects {
			if !shape.MatchString(name) || bytes.Contains(data, []byte("only copy")) || bytes.Contains(data, []byte("disk.fog")) {
				t.Errorf("%s gives something away", name)
			}
			if base := filepath.Base(name); strings.Contains(name, "/s/") && (seen[base] || seen[string(data)]) {
				t.Errorf("the shard %s is in two disks or two stores", name)
			} else {
				seen[base], seen[string(data)] = true, true
			}
		}
	}
	if info, err := os.Stat(w.path); err != nil || runtime.GOOS != "windows" && info.Mode() != 0o600 {
		t.Errorf("the file is %v: %v", info, err)
	}
}

// A kill leaves one shard of each block. The rerun's compressor gives other bytes of the same length.
func TestShardsOfTwoEncodingsNeverMeet(t *testing.T) {
	t.Parallel()
	encoder, err := zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(block))
	testenv.Check(t, err)
	compressor := func(mark byte) func(plain, to []byte) []byte {
		return func(plain, to []byte) []byte {
			return encoder.EncodeAll(plain, append(to, 0x50, 0x2a, 0x4d, 0x18, 1, 0, 0, 0, mark)) // a skippable frame
		}
	}
	w, data := newWorld(t), []byte(strings.Repeat("compressible", 1000))
	w.rig.compress = compressor(1)
	w.hook(func(_ context.Context, c call) error {
		if c.op == "put" && c.onShard() && c.store != "a" {
			return errDown
		}
		return nil
	})
	_, err = w.tryPut(w.path, data, twoOfThree())
	expectError(t, err, "no snapshot was added", "s3://b", "s3://c")
	left := w.names("a", "/s/")

	w.hook(nil)
	w.rig.compress = compressor(2)
	w.put(data, twoOfThree())
	if len(left) == 0 || w.count(func(c call) bool { return slices.Contains(left, c.name) }) > 0 || w.shardsSent() != 3*4 {
		t.Errorf("%d shards were left, and the rerun sent %d", len(left), w.shardsSent())
	}
	w.down("c")
	w.expect(w.path, 1, data)

	// What a snapshot has is not sent again for a new compressor's sake. Only the index's page is.
	w.hook(nil)
	w.rig.compress = compressor(3)
	if w.put(data, PutOptions{}); w.shardsSent() != 3 {
		t.Errorf("%d shards were sent for an unchanged disk", w.shardsSent())
	}
}

func TestAPutWhileAStoreIsDownSaysWhatProtectionItHas(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put(sample(1), twoOfThree())
	w.down("b")
	report := w.put(sample(2), PutOptions{})
	if report.Protected() || report.Spare != 0 || report.Weak != report.Blocks || !errors.Is(report.Stores[1].Err, errDown) {
		t.Errorf("got %+v", report)
	}
	w.down("b", "c")
	_, err := w.tryPut(w.path, sample(3), PutOptions{})
	expectError(t, err, "no snapshot was added", "s3://b", "s3://c")

	w.hook(nil)
	if found := w.check(w.path); found.Weak != 5 || found.Stores[1].Missing != 5+1 {
		t.Errorf("with the store back, the check found %+v", found)
	}
	if report := w.put(sample(2), PutOptions{}); !report.Protected() || w.shardsSent() != 5 {
		t.Errorf("the next put sent %d shards: %+v", w.shardsSent(), report)
	}
}

func TestANearStoreDoesNotStandInForADurableOne(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put(sample(1), PutOptions{Need: 2, Stores: urls("a", "b"), Near: urls("n"), BlockSize: block})
	w.down("b")
	_, err := w.tryPut(w.path, sample(2), PutOptions{})
	expectError(t, err, "2 durable stores", "s3://b")
	if found := w.check(w.path); !found.NeedsNear || found.Spare != 0 {
		t.Errorf("got %+v", found)
	}
}

func TestTheNearestAreChosenAndAFailedTransferMoves(t *testing.T) {
	t.Parallel()
	// On a simulated clock, no busy machine can make a near store seem far.
	w := newWorld(t)
	synctest.Test(t, func(t *testing.T) {
		w.hook(func(_ context.Context, c call) error {
			if strings.HasPrefix(c.store, "far") {
				time.Sleep(184 * time.Millisecond)
			}
			return nil
		})
		options := PutOptions{Need: 2, Shards: 3, Stores: urls("far1", "a", "far2", "b"), Near: urls("n"), BlockSize: block, rig: w.rig}
		_, err := Put(t.Context(), w.path, bytes.NewReader(sample(1)), options)
		testenv.Check(t, err)
	})
	for name, want := range map[string]int{"far1": 0, "far2": 0, "a": 10, "b": 10, "n": 10} {
		if got := len(w.names(name, "/s/")); got != want {
			t.Fatalf("%s has %d shards, want %d", name, got, want)
		}
	}
	w.hook(nil)
	if w.put(sample(2), PutOptions{}); w.count(func(c call) bool { return strings.HasPrefix(c.store, "far") }) > 0 {
		t.Error("a put waited for a store that stands by")
	}

	var taken atomic.Int32
	w.hook(func(_ context.Context, c call) error {
		if c.store == "a" && (c.op == "put" && c.onShard() && taken.Add(1) > 2 || taken.Load() > 2) {
			return errDown
		}
		return nil
	})
	if report := w.put(sample(3), PutOptions{}); !report.Protected() || report.Spare != 1 || report.Flawless() {
		t.Fatalf("got %+v", report)
	}
	w.down("a", "n")
	w.expect(w.path, 3, sample(3))
	w.hook(nil)
	_, err := w.repair(RepairOptions{})
	testenv.Check(t, err)
	w.prune(w.path, 1)
	w.expectFlawless(w.path)
	w.down("a", "b")
	w.expect(w.path, 3, sample(3))
}

func TestABadNewDiskIsRefusedAndLeavesNothing(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	testenv.Check(t, os.Mkdir(filepath.Join(dir, "a"), 0o700))
	cases := map[string]PutOptions{
		"--need 2":               {},
		"as many durable":        {Need: 2, Stores: urls("a"), Near: urls("b", "c")},
		"at least 1":             {Need: -1, Stores: urls("a")},
		"must be from 2":         {Need: 2, Shards: 4, Stores: urls("a", "b", "c")},
		"power of two":           {Need: 1, Stores: urls("a"), BlockSize: 5000},
		"can only be read":       {Need: 1, Stores: []string{"https://user:secret@localhost/a"}},
		"named twice, as s3:":    {Need: 1, Stores: urls("a/x", "a/x/")},
		"holds the shards of":    {Need: 2, Stores: urls("a", "b", "a.alias")},
		"named twice, as " + dir: {Need: 1, Stores: []string{filepath.Join(dir, "a"), filepath.Join(dir, "a", "b")}},
		"parent folder":          {Need: 1, Stores: []string{filepath.Join(dir, "unplugged", "fog")}},
		"s3://down":              {Need: 2, Stores: urls("a", "b", "down")},
		"inside the store":       {Need: 1, Stores: []string{filepath.Dir(dir)}},
	}
	for want, options := range cases {
		w := newWorld(t)
		w.down("down")
		_, err := w.tryPut(w.path, sample(1), options)
		expectError(t, err, want)
		if left, _ := os.ReadDir(filepath.Dir(w.path)); len(left)+len(w.names("a", "/"))+len(w.names("b", "/")) > 0 || strings.Contains(err.Error(), "secret") {
			t.Errorf("%v left %v and %v", err, left, w.objects)
		}
	}
}

func TestAPutNeverLosesAKey(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put(sample(1), twoOfThree())
	good, err := os.ReadFile(w.path)
	testenv.Check(t, err)
	for want, text := range map[error]string{
		ErrNotFog:  "my notes",
		ErrVersion: strings.Replace(string(good), `"version": 1`, `"version": 2`, 1),
		ErrDamaged: string(good[:len(good)/2]),
	} {
		path := filepath.Join(t.TempDir(), "other.fog")
		testenv.Check(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := w.tryPut(path, sample(1), twoOfThree())
		if after, _ := os.ReadFile(path); !errors.Is(err, want) || string(after) != text {
			t.Errorf("got %v, want %v and the file as it was", err, want)
		}
	}
	for _, options := range []PutOptions{{Need: 1}, {Stores: urls("a", "b")}, {Stores: urls("a", "b"), Near: urls("c")}} {
		_, err := w.tryPut(w.path, sample(2), options)
		expectError(t, err, "other stores or numbers")
	}

	// Another disk's file takes the name while a put runs.
	_, err = w.tryPut(w.path, sample(2), PutOptions{CheckSource: func() error {
		if _, err := w.tryPut(w.path, sample(2), PutOptions{}); !errors.Is(err, disk.ErrBusy) {
			t.Errorf("a second put got %v", err)
		}
		return os.WriteFile(w.path, []byte("another key"), 0o600)
	}})
	if after, _ := os.ReadFile(w.path); !errors.Is(err, regen.ErrChanged) || string(after) != "another key" {
		t.Errorf("got %v, and the file holds %.20q", err, after)
	}
}

func TestAPutThroughALinkReplacesTheFile(t *testing.T) {
	t.Parallel()
	w, link := newWorld(t), filepath.Join(t.TempDir(), "link.fog")
	w.put(sample(1), twoOfThree())
	if err := os.Symlink(w.path, link); err != nil {
		t.Skip(err)
	}
	w.putTo(link, sample(2), PutOptions{})
	w.expect(w.path, 2, sample(2))
}

// restless changes each time that its first block is read.
type restless struct{ data []byte }

func (r restless) Size() int64 { return int64(len(r.data)) }

func (r restless) ReadAt(p []byte, off int64) (int, error) {
	if off == 0 {
		r.data[0]++
	}
	return bytes.NewReader(r.data).ReadAt(p, off)
}

func TestASourceThatChangesAddsNoSnapshot(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.put(sample(1), twoOfThree())
	for want, options := range map[error]PutOptions{
		errSourceChanged: {Reread: true},
		fs.ErrClosed:     {CheckSource: func() error { return fs.ErrClosed }},
	} {
		options.rig = w.rig
		if _, err := Put(t.Context(), w.path, restless{sample(2)}, options); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	if found := w.check(w.path); len(found.Snapshots) != 1 || len(found.Unknown) != 0 {
		t.Errorf("got %+v", found)
	}
	w.put(sample(2), PutOptions{Reread: true})
}
