package stress

import (
	"fmt"
	"math/rand/v2"

	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/volume"
)

const crashSteps = 40

var crashProfile = profile{maxNodes: 12, maxWrite: 20 << 10, keepsTrees: true}

// flushPoint is the moment before a flush, when the most is at stake.
type flushPoint struct {
	*simdisk.Moment
	target string
	spans  []span
}

// recorder returns a hook that collects every flush point.
func (b *bench) recorder(points *[]flushPoint, workers ...*worker) simdisk.Hook {
	return func(io simdisk.IO, now func() *simdisk.Moment) simdisk.Verdict {
		if io.Kind != simdisk.Flush {
			return simdisk.Proceed
		}
		*points = append(*points, flushPoint{now(), io.Target, spansOf(workers)})
		if b.ignores(io) {
			return simdisk.Ignore
		}
		return simdisk.Proceed
	}
}

func spansOf(workers []*worker) (spans []span) {
	for _, w := range workers {
		spans = append(spans, w.span())
	}
	return spans
}

// crash cuts the power at every flush of short random runs, until enough states are checked.
func (b *bench) crash() error { return b.crashAfter(0, crashProfile, b.amount(*crashStates, 200)) }

// xattrCrash starts late in its runs, when nodes share blocks of attributes and inherit them.
func (b *bench) xattrCrash() error {
	p := crashProfile
	p.favoursXattrs = true
	return b.crashAfter(150, p, b.amount(*crashStates, 150))
}

func (b *bench) crashAfter(warmUp int, p profile, wanted int) error {
	checked, judged := 0, len(b.sound)
	for seed := *firstSeed; checked < wanted; seed++ {
		var points []flushPoint
		w, machine, err := b.begin(seed, p, func(w *worker) simdisk.Hook { return b.recorder(&points, w) })
		if err != nil {
			return err
		}
		for range warmUp {
			if err := w.step(); err != nil {
				return w.explain(w.span(), err)
			}
			points = nil
		}
		if err := b.work(w, machine, min(crashSteps, 5+wanted/8)); err != nil {
			return w.explain(w.span(), err)
		}
		points = append(points, flushPoint{machine.Now(), "nothing, at the end", []span{w.span()}})
		for i, point := range points {
			for range 1 + min(2, wanted/2000) {
				states, err := b.survive(point, seed<<32+uint64(checked), setupFor(seed), w)
				if checked += states; err != nil {
					return fmt.Errorf("at flush %d, of %s: %w", i, point.target, err)
				}
			}
		}
	}
	b.t.Logf("%d crash states, which left %d distinct images for fsck", checked, len(b.sound)-judged)
	return nil
}

// work takes some steps, with a restart among them, and closes the volume.
func (b *bench) work(w *worker, machine *simdisk.Machine, steps int) error {
	for i := range steps {
		err := w.step()
		if err == nil && i == steps*2/3 {
			err = b.reopen(w, machine)
		}
		if err != nil {
			return err
		}
	}
	return w.close()
}

// survive checks one crash at a point, and at times another in the recovery from it.
func (b *bench) survive(point flushPoint, seed uint64, s setup, workers ...*worker) (states int, err error) {
	random := rand.New(rand.NewPCG(seed, 1))
	matches := func(v volume.Writable) error {
		for i, w := range workers {
			if err := w.matchRecovered(v, point.spans[i]); err != nil {
				return w.explain(point.spans[i], err)
			}
		}
		return nil
	}
	for moment, story := point.Moment, ""; ; {
		var machine *simdisk.Machine
		if random.IntN(5) == 0 {
			machine, story = moment.Kill(), story+"a kill"
		} else {
			machine, story = moment.Cut(random.Uint64()), story+"a power cut"
		}
		states++
		inRecovery, err := b.checkState(machine, s, random, matches)
		if err != nil {
			return states, fmt.Errorf("after %s: %w", story, workers[0].explain(point.spans[0], err))
		}
		if len(inRecovery) == 0 || states == 3 || random.IntN(2) == 0 {
			return states, nil
		}
		next := random.IntN(len(inRecovery))
		moment, story = inRecovery[next].Moment, fmt.Sprintf("%s, then at flush %d of the recovery ", story, next)
	}
}
