package disk

import (
	"errors"
	"fmt"
)

// The endings of a journal's files.
const (
	logEnding   = ".log"
	asideEnding = ".aside"
	tableEnding = ".table"
	draftEnding = ".draft"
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
	return j.fail(j.start(witness, ownsDirtyFlag))
}

func (j *Journal) start(ranges []Range, ownsDirtyFlag bool) error {
	if err := j.witness.observe(j.region, ranges); err != nil {
		return err
	}
	// What the last user of the medium left in the host's memory is the state that the log builds on.
	if err := j.medium().Flush(); err != nil {
		return err
	}
	file, err := j.options.State.Create(j.name + logEnding)
	if err != nil {
		return fmt.Errorf("making the log: %w", err)
	}
	if j.log, j.flags = (&logFile{file: file}), 0; ownsDirtyFlag {
		j.flags = flagOwnsDirty
	}
	if err := j.restartLog(); err != nil {
		return err
	}
	return j.options.State.Flush()
}

// Checkpoint makes the medium whole by itself, empties the log and releases the space that is held.
func (j *Journal) Checkpoint() error {
	if err := j.settle(j.notesChanged); err != nil {
		return err
	}
	return j.fail(j.restartLog())
}

// Stop is a checkpoint that removes the log. [Journal.Start] may follow.
func (j *Journal) Stop() error {
	// The table is matched to a stopped volume by the digest in it.
	if err := j.settle(true); err != nil {
		return err
	}
	state := j.options.State
	err := j.Close()
	if err == nil {
		err = state.Remove(j.name + logEnding)
	}
	if err == nil {
		err = state.Flush()
	}
	if err == nil && j.hasTable && len(j.notes) == 0 {
		j.hasTable, err = false, state.Remove(j.name+tableEnding)
	}
	j.held = nil
	return j.fail(err)
}

// settle leaves nothing that only the log knows.
func (j *Journal) settle(saveNotes bool) error {
	if err := j.Err(); err != nil {
		return err
	}
	if err := j.Sync(j.Latest()); err != nil {
		return err
	}
	err := j.medium().Flush()
	if err == nil && saveNotes && (j.hasTable || len(j.notes) > 0) {
		err = j.saveTable()
	}
	j.notesChanged = false
	return j.fail(err)
}

func (j *Journal) restartLog() error {
	header := logHeader{flags: j.flags &^ flagHasTable, regionSize: j.region.size, witness: j.witness}
	if j.hasTable {
		header.flags |= flagHasTable
	}
	if err := j.log.restart(header); err != nil {
		return err
	}
	j.held = nil
	j.mu.Lock()
	defer j.mu.Unlock()
	j.logSize = 0
	return nil
}

func (j *Journal) saveTable() error {
	state := j.options.State
	file, err := state.Create(j.name + draftEnding)
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(encodeTable(j.witness, j.notes), 0); err == nil {
		err = file.Flush()
	}
	if err = errors.Join(err, file.Close()); err == nil {
		err = state.Rename(j.name+draftEnding, j.name+tableEnding)
	}
	if err != nil {
		return err
	}
	j.hasTable = true
	return state.Flush()
}
