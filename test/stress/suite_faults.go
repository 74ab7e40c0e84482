package stress

import (
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/volume"
)

// faults fails one I/O of each short run, then crashes and recovers.
func (b *bench) faults() error {
	for i := range uint64(b.amount(*crashStates/10, 30)) {
		if err := b.faultRun(*firstSeed + i); err != nil {
			return err
		}
	}
	return nil
}

// fault fails the n-th I/O of a kind.
type fault struct {
	counts func(simdisk.IO) bool
	left   int
	hit    *simdisk.IO
}

func newFault(seed uint64) *fault {
	random := rand.New(rand.NewPCG(seed, 2))
	// Each kind gets its turn, however rare it is.
	faults := []fault{
		{counts: func(io simdisk.IO) bool { return io.Kind == simdisk.Read }, left: 30},
		{counts: func(io simdisk.IO) bool { return io.Kind == simdisk.Write }, left: 70},
		{counts: func(io simdisk.IO) bool { return io.Kind == simdisk.Flush }, left: 40},
		{counts: func(io simdisk.IO) bool { return io.Target != simdisk.TheDisk }, left: 60},
	}
	f := &faults[random.IntN(len(faults))]
	f.left = 1 + random.IntN(f.left)
	return f
}

func (f *fault) hook(io simdisk.IO, _ func() *simdisk.Moment) simdisk.Verdict {
	if f.counts(io) {
		if f.left--; f.left == 0 {
			f.hit = &io
			return simdisk.Fail
		}
	}
	return simdisk.Proceed
}

func (b *bench) faultRun(seed uint64) error {
	f := newFault(seed)
	w, machine, err := b.begin(seed, crashProfile, func(*worker) simdisk.Hook { return f.hook })
	if err != nil {
		return err
	}
	err = b.work(w, machine, crashSteps/2)
	machine.SetHook(nil)
	at := w.span()
	switch {
	// A read that fails after a change, in freeing its space, shows only in the next one.
	case err != nil && !errors.Is(err, simdisk.ErrInjected) && (f.hit == nil || !errors.Is(err, volume.ErrReadOnly)):
	case err != nil && w.history[at.begun-1] != "close":
		err = checkAfterFailure(w, *f.hit)
	default:
		err = nil
	}
	if err == nil {
		_, err = b.survive(flushPoint{Moment: machine.Now(), spans: []span{at}}, seed, setupFor(seed), w)
	}
	if err != nil {
		return fmt.Errorf("with %+v failing: %w", f.hit, w.explain(at, err))
	}
	return nil
}

// checkAfterFailure checks that the volume can still be read, and after a failed write only that.
func checkAfterFailure(w *worker, failed simdisk.IO) error {
	// Its error repeats the failure.
	defer w.volume.Close()
	if failed.Changes() {
		err := w.volume.Update(volume.Transaction{}, func(volume.Editor) error { return nil })
		if w.volume.Writable() || !errors.Is(err, volume.ErrReadOnly) || len(w.volume.Info().Conditions) == 0 {
			return errors.Join(errors.New("the volume did not turn read-only and say why"), err)
		}
	}
	if err := w.window(w.span()).match(w.volume, w.top.ref); err != nil {
		return fmt.Errorf("before the restart: %w", err)
	}
	return nil
}
