package overlay_test

import (
	"bytes"
	"errors"
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/imgnfs/imgnfs/disk/overlay"
	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
)

var crashRuns = flag.Uint64("crash.runs", 2, "how many workloads each crash test cuts the power in")

// striped is a vast base in which no byte is zero.
type striped struct{ blank }

var stripe = bytes.Repeat([]byte{0xBA}, cluster)

func (striped) ReadAt(p []byte, _ int64) (int, error) {
	for piece := range slices.Chunk(p, cluster) {
		copy(piece, stripe)
	}
	return len(p), nil
}

var (
	crashBase = striped{2 * leafSpan}
	// windows straddle two pages of a table, and two tables.
	windows = []int64{126 * cluster, leafSpan - cluster}
)

const windowSize = 3 * cluster

// versions lists, for each sector that was written, the bytes that may fill it after a cut.
type versions map[int64][]byte

func (v versions) wrote(off, length int64, fill byte) {
	for at := off; at < off+length; at += sector {
		if v[at] == nil {
			v[at] = stripe[:1:1]
		}
		v[at] = append(slices.Clip(v[at]), fill)
	}
}

func (v versions) flushed() {
	for at, fills := range v {
		v[at] = fills[len(fills)-1:]
	}
}

// broken counts the sectors that hold what they may not.
func (v versions) broken(t *testing.T, o *overlay.Overlay) (count int) {
	for _, start := range windows {
		data := read(t, o, start, windowSize)
		for off := int64(0); off < windowSize; off += sector {
			got, allowed := data[off:][:sector], v[start+off]
			if allowed == nil {
				allowed = stripe[:1]
			}
			if !slices.Contains(allowed, got[0]) || !bytes.Equal(got[1:], got[:sector-1]) {
				count++
			}
		}
	}
	return count
}

// work writes and flushes until it is done or something fails.
func (v versions) work(o *overlay.Overlay, random *rand.Rand, steps int) (err error) {
	for step := 0; step < steps && err == nil; step++ {
		if step%3 == 2 {
			if err = o.Flush(); err == nil {
				v.flushed()
			}
			continue
		}
		off, length := someRange(random, windowSize/sector)
		length = min(length, 1+random.IntN(200))
		at, fill := windows[random.IntN(len(windows))]+int64(off)*sector, byte(1+random.IntN(0xB0))
		v.wrote(at, int64(length)*sector, fill)
		_, err = o.WriteAt(bytes.Repeat([]byte{fill}, length*sector), at)
	}
	return err
}

// cutEverywhere cuts the power before each write and flush, from the overlay's making on. Half-way
// the process is killed, and another carries on. The host ignores the flushes that skip picks.
func cutEverywhere(t *testing.T, seed uint64, skip func(previous simdisk.IO) bool) (states, broken int) {
	type crash struct {
		at      *simdisk.Moment
		allowed versions
	}
	var crashes []crash
	var previous simdisk.IO
	allowed, random := versions{}, rand.New(rand.NewPCG(seed, 0))
	hook := func(io simdisk.IO, now func() *simdisk.Moment) simdisk.Verdict {
		if io.Changes() {
			crashes = append(crashes, crash{now(), maps.Clone(allowed)})
			defer func() { previous = io }()
		}
		if io.Kind == simdisk.Flush && skip(previous) {
			return simdisk.Ignore
		}
		return simdisk.Proceed
	}
	machine := newMachine(t)
	for _, steps := range []int{5, 9} {
		machine.SetHook(hook)
		o := openOn(t, machine, crashBase)
		broken += allowed.broken(t, o)
		// Whichever versions the new process sees are now the durable ones.
		for at := range allowed {
			allowed[at] = read(t, o, at, 1)
		}
		testenv.Check(t, allowed.work(o, random, steps))
		machine = machine.Now().Kill()
	}
	for _, c := range append(crashes, crash{machine.Now(), allowed}) {
		for range 2 {
			file, err := c.at.Cut(random.Uint64()).Folder().Open(fileName, true)
			testenv.Check(t, err)
			o, err := overlay.New(t.Context(), file, crashBase, writable)
			if states++; err != nil || c.allowed.broken(t, o) > 0 {
				broken++
			}
		}
	}
	return states, broken
}

func TestEverySectorSurvivesAPowerCutAsPromised(t *testing.T) {
	t.Parallel()
	total := 0
	for seed := range *crashRuns {
		states, broken := cutEverywhere(t, seed, func(simdisk.IO) bool { return false })
		if total += states; broken > 0 {
			t.Errorf("seed %d: %d of %d states are broken", seed, broken, states)
		}
	}
	t.Log(total, "states")
}

func TestTheCrashTestNoticesEitherFlushMissing(t *testing.T) {
	t.Parallel()
	isPage := func(io simdisk.IO) bool { return io.Length == sector && io.Offset > 0 }
	for name, skip := range map[string]func(simdisk.IO) bool{
		"before the tables": func(previous simdisk.IO) bool { return previous.Length > sector && previous.Offset > cluster },
		"after the tables":  isPage,
	} {
		if _, broken := cutEverywhere(t, 0, skip); broken == 0 {
			t.Errorf("nothing breaks without the flush %s", name)
		}
	}
}

func TestAFailedIOIsReportedAndLosesNothingFlushed(t *testing.T) {
	t.Parallel()
	for victim := 1; ; victim++ {
		machine, allowed := newMachine(t), versions{}
		o, count, failed := openOn(t, machine, crashBase), 0, simdisk.Kind("")
		machine.SetHook(func(io simdisk.IO, _ func() *simdisk.Moment) simdisk.Verdict {
			if count++; count != victim {
				return simdisk.Proceed
			}
			failed = io.Kind
			return simdisk.Fail
		})
		err := allowed.work(o, rand.New(rand.NewPCG(1, 0)), 6)
		if failed == "" {
			return
		}
		// A read that only looks ahead is made again.
		if !errors.Is(err, simdisk.ErrInjected) && failed != simdisk.Read {
			t.Fatalf("I/O %d, a %s: got %v", victim, failed, err)
		}
		if _, err := o.WriteAt(stripe[:1], 0); failed == simdisk.Flush && (err == nil || o.Flush() == nil) {
			t.Fatalf("I/O %d: work went on after a failed flush", victim)
		}
		_ = o.Flush()
		if broken := allowed.broken(t, openOn(t, machine.Now().Cut(uint64(victim)), crashBase)); broken > 0 {
			t.Fatalf("I/O %d, a %s: %d sectors are broken", victim, failed, broken)
		}
	}
}
