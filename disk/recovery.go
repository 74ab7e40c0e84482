package disk

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
)

// recover takes up this medium's log, or else the table that a clean stop left.
func (j *Journal) recover() error {
	j.instance = Instance(rand.Uint64())
	j.receipts.state = j.options.State
	j.forgetReceipts()
	best, mismatches, err := j.findMatch()
	if err != nil {
		return err
	}
	if best != nil {
		j.instance, j.adopted, j.witness = best.file.instance, true, best.witness
	}
	for _, m := range mismatches {
		if err := j.handleMismatch(m); err != nil {
			return fmt.Errorf("%s: %w", m.file, err)
		}
	}
	if best == nil {
		return nil
	}
	if best.log == nil {
		j.setNotes(best.table.notes)
		j.samples, j.hasTable, j.notesChanged = best.table.samples, true, false
		return j.recoverReceipts(nil)
	}
	if err := j.recoverLog(best); err != nil {
		return fmt.Errorf("%s: %w", best.file, err)
	}
	return nil
}

// handleMismatch leaves alone whatever may be another card's, whose journal may be opening it just now.
func (j *Journal) handleMismatch(m mismatch) error {
	state, logger := j.options.State, j.options.Logger
	ours := j.options.Writable && (!j.options.Removable || m.file.instance == j.instance)
	switch {
	case errors.Is(m.cause, errEmptyLog):
	case m.file.suffix == tableSuffix:
		if t, err := j.readTable(m.file); !j.options.Removable && (err != nil || !t.holdsOnlyRingNote()) {
			logger.Info("handles of files that were moved earlier are stale", "cause", m.cause)
		}
	case ours:
		aside := m.file.with(asideSuffix).String()
		logger.Warn("set a log aside without replaying it", "log", aside, "cause", m.cause)
		return state.Rename(m.file.String(), aside)
	case j.adopted:
	default:
		logger.Warn("left a log aside without replaying it", "log", m.file.String(), "cause", m.cause)
	}
	if !ours {
		return nil
	}
	return state.Remove(m.file.String())
}

func (j *Journal) recoverLog(f *match) error {
	j.flags, j.interrupted = f.log.header.flags, true
	if err := j.recoverNotes(f.log); err != nil {
		return err
	}
	if err := j.recoverReceipts(f.log.records); err != nil {
		return err
	}
	if !j.options.Writable {
		j.region = f.patch.over(j.region)
		j.options.Logger.Info("showing the volume as its log leaves it; the next writable start will complete it")
		return nil
	}
	if err := j.reopenLog(f); err != nil {
		return err
	}
	if err := j.putInPlace(f.patch.changes()); err != nil {
		return err
	}
	j.options.Logger.Info("replayed the log of an interrupted run", "sectors", len(f.patch))
	return j.Checkpoint()
}

func (j *Journal) setNotes(notes []noteChange) {
	for _, note := range notes {
		j.setNote(note.key, note.after)
	}
}

// recoverNotes applies the log to the table, which may already have some of it.
func (j *Journal) recoverNotes(h *decodedLog) error {
	t, err := j.readTable(j.stateName(tableSuffix))
	j.hasTable = err == nil
	switch {
	case err == nil, errors.Is(err, fs.ErrNotExist) && j.flags&flagHasTable == 0:
		j.setNotes(t.notes)
		for _, r := range h.records {
			j.setNotes(r.notes)
		}
	case errors.Is(err, fs.ErrNotExist), isUnreadable(err):
		// It may have listed space that was still to be freed, so the volume needs a check.
		j.flags &^= flagOwnsDirty
		j.options.Logger.Warn("the log's table is lost; handles of moved files are stale", "table", j.fileName(tableSuffix))
	default:
		return err
	}
	return nil
}

// reopenLog makes what was just read durable, which it may not be if only the process died. That takes
// writing it again: after a failed flush, Linux keeps the data readable and never retries it.
func (j *Journal) reopenLog(f *match) error {
	state := j.options.State
	file, err := state.Open(j.fileName(logSuffix), true)
	if err != nil {
		return err
	}
	j.log = &logFile{file: file, size: int64(len(f.log.chain))}
	if err := j.log.writeDurably(f.log.chain, 0); err != nil {
		return err
	}
	if err := state.Remove(j.fileName(draftSuffix)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return state.Flush()
}
