package writable

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// Update implements [volume.Writable].
func (v *fileSystem) Update(how volume.Transaction, change func(volume.Editor) error) error {
	if how.BeforeFill == nil {
		return v.updateAndAwait(how, change, 0)
	}
	err := v.updateAndAwait(how, change, maxInlineGap)
	if gap, ok := errors.AsType[*longGapError](err); ok {
		return v.updateInSteps(how, change, gap)
	}
	return err
}

func (v *fileSystem) updateAndAwait(how volume.Transaction, change func(volume.Editor) error, maxGap int64) error {
	last, err := v.update(how, change, maxGap)
	if err != nil || how.Unstable {
		return err
	}
	if how.BeforeFlush != nil {
		how.BeforeFlush()
	}
	// Outside the lock, so that other writers can join the commit.
	return v.await(last)
}

func (v *fileSystem) update(how volume.Transaction, change func(volume.Editor) error, maxGap int64) (disk.Sequence, error) {
	v.writer.Lock()
	defer v.writer.Unlock()
	defer v.undoAfterFailure()
	if err := v.prepare(); err != nil {
		return 0, err
	}
	var last *editor
	way := underFullName
	attempt := func(e *editor) error {
		last, e.keepsUnlinked, e.hiding, e.maxGap = e, how.Unlinked != nil, way, maxGap
		err := change(e)
		return cmp.Or(err, e.engineErr)
	}
	err := v.transact(how, attempt)
	if errors.Is(err, volume.ErrNoSpace) && v.journal.HoldsSpace() {
		if err = v.journal.Checkpoint(); err == nil {
			err = v.transact(how, attempt)
		}
	}
	for err != nil && way < notAtAll && last.mayHaveFailedToHide() {
		way++
		err = v.transact(how, attempt)
	}
	if err != nil {
		return 0, err
	}
	for _, node := range last.unlinkedNodes {
		how.Unlinked(node)
	}
	// What is written next to a shortened file's last block overwrites bytes that a crash would give back.
	if last.shortened {
		if err := v.journal.Sync(v.journal.Latest()); err != nil {
			return 0, err
		}
	}
	// Damage that reclaiming meets halts the volume, but the change itself stands.
	_ = v.reclaim()
	return v.journal.Latest(), v.journal.Err()
}

// prepare makes sure that a change may start.
func (v *fileSystem) prepare() error {
	// An engine may have found damage that it could read around.
	for _, found := range v.engine.Info().Conditions {
		if !isDirty(found) && !slices.Contains(v.opened.Conditions, found) {
			v.halt(found)
		}
	}
	if !v.Writable() {
		return volume.ErrReadOnly
	}
	if !v.journal.Started() {
		if err := v.markDirty(); err != nil {
			return err
		}
	}
	v.changed = true
	return v.reclaim()
}

// transact runs one transaction, and keeps the journal within its bounds.
func (v *fileSystem) transact(how volume.Transaction, change func(*editor) error) error {
	if v.journal.NeedsCheckpoint() {
		if err := v.journal.Checkpoint(); err != nil {
			return err
		}
	}
	tx, err := v.publish(how, change)
	if err != nil {
		return v.haltOnDamage(err)
	}
	last, err := tx.Finish()
	if err == nil && v.journal.NeedsSync() {
		return v.journal.Sync(last)
	}
	return err
}

func (v *fileSystem) publish(how volume.Transaction, change func(*editor) error) (*disk.Tx, error) {
	// Version 2 of NFS has microseconds, and each change must get a time of its own.
	if now := time.Now().Truncate(time.Microsecond); now.After(v.now) || v.now.Sub(now) > time.Second {
		v.now = now
	} else {
		v.now = v.now.Add(time.Microsecond)
	}
	v.state.Lock()
	defer v.state.Unlock()
	tx, published := v.journal.Begin(), false
	// Deferred, so that a panic also leaves nothing behind.
	defer func() {
		if published {
			return
		}
		v.times.rollback()
		if tx.Rollback(); tx.Touched() {
			v.reset()
		}
	}()
	if err := change(&editor{view: view{v}, tx: tx, engine: v.engine.Edit(tx, v.now, how)}); err != nil {
		return nil, err
	}
	if err := tx.Prepare(); err != nil {
		return nil, err
	}
	tx.Publish()
	v.times.commit()
	published = true
	return tx, nil
}

// reset follows changes that were taken back. It needs the state lock.
func (v *fileSystem) reset() {
	v.engine.Reset()
	v.unlinked = loadUnlinked(v.journal.Region())
}

func (v *fileSystem) reclaim() error {
	for v.engine.NeedsReclaim() {
		if err := v.transact(volume.Transaction{}, func(e *editor) error { return e.engine.Reclaim() }); err != nil {
			// After an outage the next change goes on with it.
			if !errors.Is(err, disk.ErrUnavailable) {
				v.haltAfter("space could not be freed", err)
			}
			return err
		}
	}
	return nil
}
