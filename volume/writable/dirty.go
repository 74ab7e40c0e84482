package writable

import (
	"cmp"
	"errors"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// markDirty starts the log. The flag is alone between two checkpoints, so that it reaches the medium
// before any other change, and so that no later log can be taken to fit a clean copy of the volume.
func (v *fileSystem) markDirty() error {
	if err := v.journal.Start(v.engine.Witness(), !v.wasDirty); err != nil {
		return err
	}
	v.startTimer()
	if v.wasDirty {
		return nil
	}
	if err := v.transact(volume.Transaction{}, func(e *editor) error { return e.engine.SetDirty(true) }); errors.Is(err, disk.ErrUnavailable) {
		// The next change starts afresh.
		if v.timer != nil {
			v.timer.Stop()
		}
		return cmp.Or(v.journal.Stop(), err)
	} else if err != nil {
		v.haltAfter("the dirty flag could not be set", err)
		return err
	}
	return v.journal.Checkpoint()
}

// markClean ends the log. A volume that was found damaged stays marked, so that it gets checked.
func (v *fileSystem) markClean() error {
	if !v.journal.Started() {
		return nil
	}
	// An outage may have put off the freeing of space, which only the log would lead a restart to finish.
	if v.halted.Load() == nil {
		if err := v.reclaim(); errors.Is(err, disk.ErrUnavailable) {
			return err
		}
	}
	if err := v.journal.Checkpoint(); err != nil {
		return err
	}
	if cause := v.halted.Load(); cause != nil && cause.Kind == volume.Failed {
		return nil // The log stays, so that a restart can finish the work and clear the flag.
	}
	err := v.transact(volume.Transaction{}, func(e *editor) error {
		v.verifiers.expire(e.tx, v.now)
		if !v.journal.OwnsDirtyFlag() || v.halted.Load() != nil {
			return nil
		}
		return e.engine.SetDirty(false)
	})
	if err != nil {
		return err
	}
	return v.journal.Stop()
}

func (v *fileSystem) startTimer() {
	if v.options.FlushDelay > 0 {
		v.timer = time.AfterFunc(v.options.FlushDelay, v.tick)
	}
}

// tick flushes a busy volume, and marks an idle one clean. Failures halt the volume, which logs them.
func (v *fileSystem) tick() {
	_ = v.Sync()
	v.writer.Lock()
	defer v.writer.Unlock()
	defer v.undoAfterFailure()
	if v.journal.Err() != nil || !v.journal.Started() {
		return
	}
	if v.changed || v.markClean() != nil {
		v.changed = false
		v.startTimer()
		return
	}
	v.expireReceipts()
}
