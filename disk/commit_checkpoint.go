package disk

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// Start makes the log, which transactions need.
//
// The witness is the metadata that any other system's use of the volume would change, such as the
// superblock and the allocation tables: at most [MaxWitnessRanges] ranges of whole sectors, changed
// only through [Tx.Edit]. It is read here once, and again after a crash.
func (j *Journal) Start(witness []Range, ownsDirtyFlag bool) error {
	if err := j.Err(); err != nil {
		return err
	}
	if err := j.witness.observe(j.region, witness); errors.Is(err, ErrUnavailable) {
		return err
	} else if err != nil {
		return j.fail(err)
	}
	return j.fail(j.start(ownsDirtyFlag))
}

func (j *Journal) start(ownsDirtyFlag bool) error {
	// What the last user of the medium left in the host's memory is the state that the log builds on.
	if err := j.medium().Flush(); err != nil {
		return err
	}
	file, err := j.createLog()
	if err != nil {
		return fmt.Errorf("making the log: %w", err)
	}
	j.receipts.rename(j.stateName(receiptsSuffix))
	if j.log, j.flags = (&logFile{file: file}), 0; ownsDirtyFlag {
		j.flags = flagOwnsDirty
	}
	if !j.hasTable && len(j.notes) > 0 {
		if err := j.saveTable(); err != nil {
			return err
		}
	}
	if err := j.restartLog(); err != nil {
		return err
	}
	return j.options.State.Flush()
}

// Checkpoint makes the medium whole by itself, empties the log and releases the space that is held.
// The journal must be started.
func (j *Journal) Checkpoint() error {
	if err := j.flushAll(j.notesChanged && (j.hasTable || len(j.notes) > 0)); err != nil {
		return err
	}
	return j.fail(j.restartLog())
}

// Stop is a checkpoint that removes the log. [Journal.Start] may follow.
func (j *Journal) Stop() error {
	if err := j.Sync(j.Latest()); err != nil {
		return err
	}
	// The table is matched to a stopped volume by the witness in it, and keeps a written card's instance.
	keep := len(j.notes) > 0 || j.options.Removable && (len(j.witness.marks)+len(j.samples) > 0 || j.witness.digest != j.initialDigest)
	if err := j.flushAll(keep || j.hasTable); err != nil {
		return err
	}
	state := j.options.State
	err := j.closeLog()
	if err == nil {
		err = state.Remove(j.fileName(logSuffix))
	}
	if err == nil {
		err = state.Flush()
	}
	if err == nil && keep {
		// On a full host, the log has just made room.
		err = j.saveState(false)
	}
	if err == nil && j.hasTable && (!keep || j.tableDeferred) {
		j.hasTable, err = false, state.Remove(j.fileName(tableSuffix))
	}
	j.held, j.tableDeferred = nil, false
	return j.fail(err)
}

// flushAll leaves nothing that only the log knows.
func (j *Journal) flushAll(saveTable bool) error {
	if err := cmp.Or(j.Sync(j.Latest()), j.Err()); err != nil {
		return err
	}
	err := j.medium().Flush()
	if err == nil {
		err = j.saveState(saveTable)
	}
	j.notesChanged = false
	return j.fail(err)
}

// saveState saves the table first, which has the better claim to the host's last room.
func (j *Journal) saveState(withTable bool) error {
	if withTable || j.tableDeferred {
		if err := j.saveTable(); err != nil {
			return err
		}
	}
	return j.saveReceipts()
}

func (j *Journal) restartLog() error {
	header := logHeader{flags: j.flags & flagOwnsDirty, regionSize: j.region.size, witness: j.witness}
	if j.hasTable {
		header.flags |= flagHasTable
	}
	if j.options.Removable {
		header.flags |= flagFlushedEachRecord
	}
	if err := j.log.restart(header); err != nil {
		return err
	}
	j.held = nil
	j.mu.Lock()
	defer j.mu.Unlock()
	j.logSize, j.checked.logged = 0, nil
	return nil
}

func (j *Journal) saveTable() (err error) {
	if j.samples, err = hashSamples(j.region, j.samples); err != nil {
		return err
	}
	t := table{written: timestampNow(), witness: j.witness, samples: j.samples}
	for _, key := range slices.Sorted(maps.Keys(j.notes)) {
		t.notes = append(t.notes, noteChange{key: key, after: j.notes[key]})
	}
	state := j.options.State
	if err := j.writeDraft(t); err != nil {
		return j.deferTable(err)
	}
	if err := state.Rename(j.fileName(draftSuffix), j.fileName(tableSuffix)); err != nil {
		return err
	}
	j.hasTable, j.tableDeferred = true, false
	return state.Flush()
}

func (j *Journal) writeDraft(t table) error {
	file, err := j.options.State.Create(j.fileName(draftSuffix))
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(t.encode(), 0); err == nil {
		err = file.Flush()
	}
	return errors.Join(err, file.Close())
}
