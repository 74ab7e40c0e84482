package stress

import (
	"errors"

	"github.com/imgnfs/imgnfs/test/simdisk"
)

// model runs random operations, and has the model and the outside tools judge the results.
func (b *bench) model() error {
	total := b.amount(*modelSteps, 1200)
	steps := min(2000, (total+1)/2)
	for seed := *firstSeed; total > 0; seed, total = seed+1, total-steps {
		if err := b.modelRun(seed, steps); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) modelRun(seed uint64, steps int) error {
	w, machine, err := b.begin(seed, profile{maxNodes: 100, maxWrite: 40 << 10}, nil)
	if err != nil {
		return err
	}
	for i := 1; i <= steps && err == nil; i++ {
		if err = w.step(); err == nil {
			err = w.glance()
		}
		if err == nil && (i%250 == 0 || i == steps) {
			err = b.audit(w, machine, i == steps)
		}
	}
	if err == nil {
		err = w.close()
	}
	return w.explain(w.span(), err)
}

// begin opens a volume for a worker. The hook is set once the worker is there.
func (b *bench) begin(seed uint64, p profile, hook func(*worker) simdisk.Hook) (*worker, *simdisk.Machine, error) {
	image, err := b.start(seed)
	if err != nil {
		return nil, nil, err
	}
	machine := simdisk.New(image)
	v, err := b.open(machine, setupFor(seed))
	if err != nil {
		return nil, nil, err
	}
	w := b.newWorker(v, v.Root(), seed, p)
	if hook != nil {
		machine.SetHook(hook(w))
	}
	return w, machine, nil
}

func (b *bench) reopen(w *worker, machine *simdisk.Machine) error {
	if err := w.close(); err != nil {
		return err
	}
	v, err := b.open(machine, setupFor(w.seed))
	if err == nil {
		w.volume = v
	}
	return err
}

// audit compares everything, before and after a restart.
func (b *bench) audit(w *worker, machine *simdisk.Machine, extract bool) error {
	before, err := w.volume.Usage()
	if err := errors.Join(err, w.checkAll()); err != nil {
		return err
	}
	if err := b.reopen(w, machine); err != nil {
		return err
	}
	var want tree
	if extract {
		want = w.snapshot()
	}
	return errors.Join(b.judge(machine.Image(), want), w.checkAll(), expectUsage(w.volume, before))
}
