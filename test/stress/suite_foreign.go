package stress

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/test/testenv"
	"github.com/imgnfs/imgnfs/volume"
)

// foreign offers a crashed run's log to media that it must not be replayed onto.
func (b *bench) foreign() error {
	for i := range uint64(b.amount(0, 4)) {
		seed := *firstSeed + i
		w, machine, err := b.begin(seed, crashProfile, nil)
		if err != nil {
			return err
		}
		pristine := machine.Image()
		for err == nil && (len(w.history) < 10 || len(w.nodes) == 0) {
			err = w.step()
		}
		if err := errors.Join(err, w.sync()); err != nil {
			return w.explain(w.span(), err)
		}
		changed, err := b.changeElsewhere(machine.Image())
		if err == nil {
			err = errors.Join(
				b.checkUntouched("a pristine clone", machine.WithImage(pristine), w),
				b.checkUntouched("a volume that was changed elsewhere", machine.WithImage(changed), w))
		}
		if err != nil {
			return w.explain(w.span(), err)
		}
	}
	return nil
}

func (b *bench) changeElsewhere(image simdisk.Image) (simdisk.Image, error) {
	const name, text = "foreign", "written by another system"
	if b.Insert == nil {
		other := simdisk.New(image)
		err := b.with(other, setup{force: true}, func(v volume.Writable) error {
			file, err := create(v, v.Root(), name, volume.Regular)
			return errors.Join(err, write(v, file, []byte(text), 0))
		})
		return other.Image(), err
	}
	file := filepath.Join(b.t.TempDir(), name)
	testenv.Check(b.t, os.WriteFile(file, []byte(text), 0o644))
	b.store(image)
	b.Insert(b.t, b.path, file)
	changed, err := simdisk.Load(b.path)
	if b.stored = changed; err == nil && changed.Digest() == image.Digest() {
		err = errors.New("the outside tool changed nothing")
	}
	return changed, err
}

func (b *bench) checkUntouched(what string, machine *simdisk.Machine, w *worker) error {
	before := machine.Image()
	var want tree
	err := b.with(simdisk.New(before), setup{readOnly: true}, func(v volume.Writable) (err error) {
		want, err = readTree(v, v.Root())
		return err
	})
	for _, readOnly := range []bool{true, false} {
		s := setupFor(w.seed)
		s.readOnly = readOnly
		err = errors.Join(err, b.with(machine, s, func(v volume.Writable) error { return window{want}.match(v, v.Root()) }))
	}
	if err == nil && machine.Image().Digest() != before.Digest() {
		err = errors.New("it was written to")
	}
	if err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}
