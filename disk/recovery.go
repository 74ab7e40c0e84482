package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// recover looks for this medium's log, and failing that for the table that a clean stop left. Each
// journal's files have a random name, since a reader's folder holds those of many cards.
func (j *Journal) recover() error {
	j.name = fmt.Sprintf("%s-%016x", j.options.Name, rand.Uint64())
	files, err := j.options.State.List()
	if err != nil {
		return fmt.Errorf("looking for a log: %w", err)
	}
	for _, candidates := range []struct {
		ending string
		try    func(name, ending string) (found bool, err error)
	}{{logEnding, j.tryLog}, {asideEnding, j.tryLog}, {tableEnding, j.tryTable}} {
		for _, file := range files {
			name, ok := strings.CutSuffix(file, candidates.ending)
			hasLog := slices.Contains(files, name+logEnding) || slices.Contains(files, name+asideEnding)
			switch {
			case !ok || !strings.HasPrefix(name, j.options.Name+"-"):
			case candidates.ending == asideEnding && !j.options.Removable:
			case candidates.ending == tableEnding && hasLog && j.options.Removable:
			default:
				if found, err := candidates.try(name, candidates.ending); err != nil {
					return fmt.Errorf("%s: %w", file, err)
				} else if found {
					return nil
				}
			}
		}
	}
	return nil
}

func (j *Journal) readFile(name string) ([]byte, error) {
	file, err := j.options.State.Open(name, false)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readWhole(file)
}

func isUnreadable(err error) bool { return errors.Is(err, errTorn) || errors.Is(err, xdr.ErrMalformed) }

func (j *Journal) tryLog(name, ending string) (found bool, err error) {
	data, err := j.readFile(name + ending)
	if errors.Is(err, ErrBusy) || errors.Is(err, fs.ErrNotExist) {
		return false, nil // It is that of a card in another reader.
	} else if err != nil {
		return false, err
	}
	if len(bytes.TrimLeft(data, "\x00")) == 0 {
		// The crash came before the first header, and so before any change.
		return false, j.discard(name + ending)
	}
	h, err := decodeLog(data)
	if err == nil {
		err = h.prove(j.region)
	}
	if errors.Is(err, errOtherMedium) || isUnreadable(err) {
		return false, j.setAside(name, ending, err)
	} else if err != nil {
		return false, err
	}
	j.name, j.witness, j.flags = name, h.header.witness, h.header.flags
	if err := j.recoverNotes(h); err != nil {
		return false, err
	}
	if !j.options.Writable {
		j.region = h.replayedInMemory(j.region)
		j.options.Logger.Info("showing the volume as its log leaves it; the next writable start will complete it")
		return true, nil
	}
	return true, j.replay(h, ending)
}

func (j *Journal) discard(file string) error {
	if !j.options.Writable {
		return nil
	}
	return j.options.State.Remove(file)
}

func (j *Journal) setAside(name, ending string, cause error) error {
	if ending == asideEnding {
		return nil
	}
	if !j.options.Writable {
		j.options.Logger.Warn("ignoring a log", "log", name+ending, "cause", cause)
		return nil
	}
	j.options.Logger.Warn("set a log aside without replaying it", "log", name+asideEnding, "cause", cause)
	if err := j.options.State.Rename(name+ending, name+asideEnding); err != nil {
		return err
	}
	return j.options.State.Flush()
}

func (j *Journal) readTable(name string) (witness, []noteChange, error) {
	data, err := j.readFile(name + tableEnding)
	if err != nil {
		return witness{}, nil, err
	}
	return decodeTable(data)
}

// recoverNotes applies the log to the table, which may already have some of it.
func (j *Journal) recoverNotes(h *history) error {
	_, notes, err := j.readTable(j.name)
	j.hasTable = err == nil
	switch {
	case err == nil, errors.Is(err, fs.ErrNotExist) && j.flags&flagHasTable == 0:
		for _, note := range slices.Concat(notes, h.notes) {
			j.setNote(note.key, note.after)
		}
	case errors.Is(err, fs.ErrNotExist), isUnreadable(err):
		// It may have listed space that was still to be freed, so the volume needs a check.
		j.flags &^= flagOwnsDirty
		j.options.Logger.Warn("the log's table is lost; handles of moved files are stale", "table", j.name+tableEnding)
	default:
		return err
	}
	return nil
}

func (j *Journal) replay(h *history, ending string) error {
	state := j.options.State
	if ending != logEnding {
		if err := state.Rename(j.name+ending, j.name+logEnding); err != nil {
			return err
		}
	}
	file, err := state.Open(j.name+logEnding, true)
	if err != nil {
		return err
	}
	j.log = &logFile{file: file}
	// If only the process died, what was just read may not be durable yet.
	if err := errors.Join(file.Flush(), state.Flush()); err != nil {
		return err
	}
	if err := j.putInPlace(h.changes()); err != nil {
		return err
	}
	j.options.Logger.Info("replayed the log of an interrupted run", "sectors", len(h.sectors))
	return j.Checkpoint()
}

func (j *Journal) tryTable(name, ending string) (found bool, err error) {
	claimed, notes, err := j.readTable(name)
	if err == nil {
		err = j.witness.confirm(j.region, claimed)
	}
	switch {
	case err == nil:
		for _, note := range notes {
			j.setNote(note.key, note.after)
		}
		j.name, j.hasTable, j.notesChanged = name, true, false
		return true, nil
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, errOtherMedium) && j.options.Removable:
		return false, nil
	case errors.Is(err, errOtherMedium), isUnreadable(err):
		j.options.Logger.Info("handles of files that were moved earlier are stale", "cause", err)
		return false, j.discard(name + ending)
	}
	return false, err
}
