package stress

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/imgnfs/imgnfs/test/simdisk"
	"github.com/imgnfs/imgnfs/volume"
)

// checkState recovers a crashed machine, and returns the flush points of that.
func (b *bench) checkState(machine *simdisk.Machine, s setup, random *rand.Rand, matches func(volume.Writable) error) ([]flushPoint, error) {
	extra := random.IntN(8)
	var err error
	switch extra {
	case 0:
		err = b.checkReadOnly(machine, s, matches)
	case 1:
		err = b.checkWithoutLog(machine.Image())
	}
	if err != nil {
		return nil, err
	}
	var points []flushPoint
	machine.SetHook(b.recorder(&points))
	err = b.with(machine, s, func(v volume.Writable) error {
		if machine.SetHook(nil); !v.Writable() {
			return fmt.Errorf("the volume is read-only: %v", v.Info().Conditions)
		}
		if err := matches(v); err != nil || extra != 2 {
			return err
		}
		return growFiles(v)
	})
	if err == nil {
		err = b.fsck(machine.Image())
	}
	return points, err
}

func (b *bench) checkReadOnly(machine *simdisk.Machine, s setup, matches func(volume.Writable) error) error {
	var wrote error
	machine.SetHook(func(io simdisk.IO, _ func() *simdisk.Moment) simdisk.Verdict {
		if io.Changes() {
			wrote = fmt.Errorf("it did %+v", io)
		}
		return simdisk.Proceed
	})
	s.readOnly = true
	if err := b.with(machine, s, matches); err != nil || wrote != nil {
		return fmt.Errorf("opened read-only: %w", errors.Join(err, wrote))
	}
	return nil
}

// checkWithoutLog is another system's view: a volume that is not marked dirty must be whole.
func (b *bench) checkWithoutLog(image simdisk.Image) error {
	// A half-written volume may be refused outright, which is as good as a mark.
	marked := true
	_ = b.with(simdisk.New(image), setup{readOnly: true}, func(v volume.Writable) error {
		marked = len(v.Info().Conditions) > 0
		return nil
	})
	if marked || b.fsck(image) == nil {
		return nil
	}
	// FAT has the flag in several sectors, which cannot change as one. An empty transaction sets and
	// clears them all, and nothing else may be wrong.
	machine := simdisk.New(image)
	err := b.with(machine, setup{}, func(v volume.Writable) error {
		return v.Update(unstable, func(volume.Editor) error { return nil })
	})
	if err := cmp.Or(err, b.fsck(machine.Image())); err != nil {
		return fmt.Errorf("without its log the volume is marked clean, yet %w", err)
	}
	return nil
}

// growFiles checks that what an unfinished write left past the end of a file never shows.
func growFiles(v volume.Writable) error {
	all, err := readTree(v, v.Root())
	for name, e := range all {
		if e.kind != volume.Regular || err != nil {
			continue
		}
		size, tail := e.content.size+600, make([]byte, 600)
		err = v.Update(unstable, func(edit volume.Editor) error { return edit.SetAttr(e.ref, volume.Settings{Size: &size}) })
		if errors.Is(err, volume.ErrNoSpace) {
			return nil
		} else if err == nil {
			_, _, err = v.Read(e.ref, tail, e.content.size)
		}
		if string(tail) != string(zeroPage[:len(tail)]) {
			return fmt.Errorf("%q, grown from %d bytes after the recovery, shows old data", name, e.content.size)
		}
	}
	return err
}
