package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// errEmptyLog is a log whose first header was never written, and so no change either.
var errEmptyLog = errors.New("it is empty")

// mismatch is a log or a table that is not the medium's.
type mismatch struct {
	file  stateName
	cause error
}

// findMatch finds the log or table that fits the medium best, if any. It changes nothing.
func (j *Journal) findMatch() (best *match, mismatches []mismatch, err error) {
	files, err := j.list()
	if err != nil {
		return nil, nil, fmt.Errorf("looking for a log: %w", err)
	}
	// A table is no candidate beside its own log, unless that was of no account.
	logged, tied := map[Instance]bool{}, false
	for _, kind := range []suffix{logSuffix, tableSuffix} {
		for _, name := range files {
			if name.volume != j.options.Name || name.suffix != kind || logged[name.instance] {
				continue
			}
			found, err := j.verifyFile(name)
			logged[name.instance] = err == nil || j.options.Removable && !errors.Is(err, errEmptyLog)
			switch {
			case errors.Is(err, ErrBusy), errors.Is(err, fs.ErrNotExist): // It is that of a card in another reader.
			case errors.Is(err, errOtherMedium), errors.Is(err, errEmptyLog), isUnreadable(err):
				mismatches = append(mismatches, mismatch{name, err})
			case err != nil:
				return nil, nil, fmt.Errorf("%s: %w", name, err)
			case found.betterThan(best):
				best, found.file, tied = found, name, false
			case best.log == nil && found.score == best.score:
				tied = true
			}
		}
	}
	if tied && j.options.Removable {
		// Stale handles are better than those of another card.
		best = nil
	}
	return best, mismatches, nil
}

// betterThan never prefers a table to a log that may have left the medium half-written.
func (f *match) betterThan(other *match) bool {
	return other == nil || f.score > other.score && (f.log != nil || len(other.patch) == 0)
}

func (j *Journal) verifyFile(name stateName) (*match, error) {
	if name.suffix == tableSuffix {
		t, err := j.readTable(name)
		if err != nil {
			return nil, err
		}
		return t.verify(j.region, &j.witness)
	}
	data, err := j.readFile(name.String())
	if err != nil {
		return nil, err
	}
	if isEmptyLog(data) {
		return nil, errEmptyLog
	}
	h, err := decodeLog(data)
	if err != nil {
		return nil, err
	}
	if j.options.Resizable {
		h.header.regionSize = j.region.size
	}
	return h.verify(j.region)
}

func (j *Journal) readFile(name string) ([]byte, error) {
	file, err := j.options.State.Open(name, false)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readWhole(file)
}

// readStart returns up to a sector.
func (j *Journal) readStart(name string) ([]byte, error) {
	file, err := j.options.State.Open(name, false)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	start := make([]byte, sectorSize)
	n, err := file.ReadAt(start, 0)
	if int64(n) == min(file.Size(), sectorSize) {
		err = nil
	}
	return start[:n], err
}

func (j *Journal) readTable(name stateName) (table, error) {
	data, err := j.readFile(name.String())
	if err != nil {
		return table{}, err
	}
	return decodeTable(data)
}

func isEmptyLog(log []byte) bool { return len(bytes.TrimLeft(log, "\x00")) == 0 }

func isUnreadable(err error) bool {
	return errors.Is(err, errTorn) || errors.Is(err, xdr.ErrMalformed)
}
