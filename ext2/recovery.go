package ext2

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// replayBatch is how many of the journal's blocks one transaction puts in place.
const replayBatch = 256

// mayRecover reports whether only recovery stands between the volume and writing.
func (v *fileSystem) mayRecover(journal *disk.Journal, force bool) bool {
	forbids := func(c volume.Condition) bool {
		switch c.Kind {
		case volume.Unfinished:
			return false
		case volume.Dirty:
			return !force && !journal.OwnsDirtyFlag()
		case volume.Damaged:
			return !force
		}
		return true
	}
	return journal.Writable() && !slices.ContainsFunc(v.Info().Conditions, forbids)
}

// recovered finishes on the disk what another system left undone, and returns the engine for that.
func recovered(v *fileSystem, journal *disk.Journal) (*engine, error) {
	if v.replay != nil {
		err := (&engine{fileSystem: v}).replayOnDisk(journal)
		if err != nil {
			return nil, fmt.Errorf("replaying the journal: %w", err)
		}
		if v, err = open(journal.Region()); err != nil {
			return nil, err
		}
	}
	state := superState(sState.in(v.super.raw))
	// As in Linux: with errors recorded, an orphan's map may lead to another file's blocks.
	e := &engine{fileSystem: v, orphans: v.super.hasOrphans() && !has(state, stateError)}
	v.dropConditions(volume.Unfinished)
	if !e.orphans || !has(state, stateValid) {
		return e, nil
	}
	// With the log started and the flag set, the orphans are reclaimed as after a crash of our own.
	var err error
	if journal.Started() {
		err = journal.Stop()
	}
	if err == nil {
		err = journal.Start(e.Witness(), true)
	}
	if err == nil {
		err = e.transactAndCheckpoint(journal, func(e *editor) error { return e.SetDirty(true) })
	}
	return e, err
}

// replayOnDisk goes in the order that Linux does, so that any system can start again after a crash:
// the blocks, then the mark that the journal is empty, then the superblock's flag.
func (e *engine) replayOnDisk(journal *disk.Journal) error {
	usage, err := e.fileSystem.Usage()
	if err == nil && !journal.Started() {
		err = journal.Start(e.Witness(), false)
	}
	for batch := range slices.Chunk(e.replay.Targets, replayBatch) {
		if err == nil {
			err = e.transact(journal, func(e *editor) error { return e.copyFromJournal(batch) })
		}
	}
	if err == nil {
		err = e.transactAndCheckpoint(journal, func(e *editor) error {
			return e.editSuperblock(func(raw []byte) {
				e.super.putFreeBlocks(raw, blockNumber(usage.FreeBytes>>e.super.blockShift))
				if sFreeInodesCount.put(raw, uint32(usage.FreeNodes)); e.replay.aborted {
					sState.put(raw, sState.in(raw)|uint16(stateError))
				}
			})
		})
	}
	if err == nil {
		err = e.transactAndCheckpoint(journal, (*editor).emptyJournal)
	}
	if err == nil {
		err = e.transact(journal, func(e *editor) error { return e.setNeedsRecovery(false) })
	}
	if err != nil {
		return err
	}
	return journal.Stop()
}

func (e *editor) copyFromJournal(targets []uint64) error {
	for _, n := range targets {
		if blockNumber(n) == e.super.primaryBlock() {
			// The copy may lack the flag, if it is from a moment at which Linux had frozen the volume.
			if err := cmp.Or(e.editSuperblock(func(raw []byte) { copy(raw, e.super.raw) }), e.setNeedsRecovery(true)); err != nil {
				return err
			}
			continue
		}
		block, err := e.editStructure(blockNumber(n))
		if err == nil {
			err = e.replay.Read(block, n)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (e *editor) emptyJournal() error {
	block, err := e.editStructure(e.replay.file.extents[0].start)
	if err == nil {
		e.replay.MarkDone(block)
	}
	return err
}

func (e *editor) setNeedsRecovery(needed bool) error {
	return e.editSuperblock(func(raw []byte) {
		features := incompat(sFeatureIncompat.in(raw)) &^ incompatRecover
		if needed {
			features |= incompatRecover
		}
		sFeatureIncompat.put(raw, uint32(features))
	})
}

// transact runs a transaction before the volume has any other user.
func (e *engine) transact(journal *disk.Journal, change func(*editor) error) error {
	tx := journal.Begin()
	if err := change(e.begin(tx, time.Now(), volume.Transaction{})); err != nil {
		tx.Rollback()
		return err
	}
	tx.Publish()
	last, err := tx.Finish()
	if err = cmp.Or(err, journal.Sync(last)); err == nil && journal.NeedsCheckpoint() {
		return journal.Checkpoint()
	}
	return err
}

// transactAndCheckpoint is transact for a change that must be on the medium before the next begins.
func (e *engine) transactAndCheckpoint(journal *disk.Journal, change func(*editor) error) error {
	if err := e.transact(journal, change); err != nil {
		return err
	}
	return journal.Checkpoint()
}
