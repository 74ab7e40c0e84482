package stress

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path"
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/volume"
)

const workerCount = 4

// concurrent runs workers in directories of their own, beside a reader and the background flush, and
// then crashes at some of the commits that they shared.
func (b *bench) concurrent() error {
	total := b.amount(*modelSteps/4, 400)
	steps := min(100, total/workerCount+1)
	for seed := *firstSeed; total > 0; seed, total = seed+1, total-steps*workerCount {
		if err := b.concurrentRun(seed, steps); err != nil {
			return fmt.Errorf("-stress.seed=%d: %w", seed, err)
		}
	}
	return nil
}

func (b *bench) concurrentRun(seed uint64, steps int) error {
	machine, s := simdisk.New(b.empty), setupFor(seed)
	var workers []*worker
	var points []flushPoint
	busy := s
	busy.flushDelay = time.Millisecond
	err := b.with(machine, busy, func(v volume.Writable) error {
		for i := range uint64(workerCount) {
			dir, err := create(v, v.Root(), fmt.Sprint("w", i), volume.Directory)
			if err != nil {
				return err
			}
			workers = append(workers, b.newWorker(v, dir, seed*workerCount+i, profile{maxNodes: 10, maxWrite: 8 << 10, keepsTrees: true, hasCompany: true}))
		}
		if err := errors.Join(replaceShared(v, 1), v.Sync()); err != nil {
			return err
		}
		machine.SetHook(b.recorder(&points, workers...))
		return race(v, workers, steps)
	})
	if err != nil {
		return err
	}
	want := tree{}
	err = b.with(machine.Now().Kill(), s, func(v volume.Writable) (err error) {
		want, err = readTree(v, v.Root())
		return err
	})
	for i, w := range workers {
		maps.Copy(want, w.snapshot().below(fmt.Sprint("w", i)))
	}
	err = errors.Join(err, b.judge(machine.Image(), want))
	for i := 0; i < len(points) && err == nil; i += 1 + len(points)/b.amount(0, 10) {
		_, err = b.survive(points[i], seed+uint64(i), s, workers...)
	}
	return err
}

func (all tree) below(dir string) tree {
	moved := tree{}
	for name, e := range all {
		moved[path.Join(dir, name)] = e
	}
	return moved
}

func race(v volume.Writable, workers []*worker, steps int) error {
	var group sync.WaitGroup
	errs := make([]error, len(workers)+2)
	repeat := func(slot, times int, step func(int) error) {
		group.Go(func() {
			for i := 0; i < times && errs[slot] == nil; i++ {
				errs[slot] = step(i)
			}
		})
	}
	for slot, w := range workers {
		repeat(slot, steps, func(i int) error {
			err := w.step()
			if err == nil {
				err = w.glance()
			}
			if err == nil && i == steps-1 {
				err = w.checkAll()
			}
			return w.explain(w.span(), err)
		})
	}
	repeat(len(workers), steps, func(i int) error { return replaceShared(v, byte(1+i%100)) })
	repeat(len(workers)+1, 10*steps, func(int) error { return readShared(v) })
	group.Wait()
	return errors.Join(errs...)
}

const sharedUnit = 50

// replaceShared puts a new file under one name, in one transaction. Its bytes tell its size.
func replaceShared(v volume.Writable, value byte) error {
	err := v.Update(unstable, func(e volume.Editor) error {
		file, err := e.Create(e.Root(), "draft", volume.NewNode{Type: volume.Regular, Mode: 0o644})
		if err == nil {
			err = e.Write(file.Ref, bytes.Repeat([]byte{value}, sharedUnit*int(value)), 0)
		}
		if err != nil {
			return err
		}
		return e.Rename(e.Root(), "draft", e.Root(), "shared")
	})
	if errors.Is(err, volume.ErrNoSpace) {
		return nil
	}
	return err
}

func readShared(v volume.Volume) error {
	if _, err := v.Lookup(v.Root(), "draft"); !errors.Is(err, volume.ErrNotExist) {
		return errors.Join(errors.New("a reader saw the middle of a transaction"), err)
	}
	file, err := v.Lookup(v.Root(), "shared")
	if err != nil {
		return fmt.Errorf("a name that is only ever replaced: %w", err)
	}
	data := make([]byte, file.Size)
	switch _, _, err := v.Read(file.Ref, data, 0); {
	case errors.Is(err, volume.ErrStale):
	case err != nil:
		return err
	case len(data) == 0 || bytes.Count(data, []byte{byte(len(data) / sharedUnit)}) != len(data):
		return fmt.Errorf("a reader saw %d bytes that are not the file's own: %.20q", len(data), data)
	}
	_, err = v.Usage()
	return err
}
