package disk

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"

	"github.com/imgnfs/imgnfs/internal/xdr"
)

// errUnbegun is a log whose first header was never written, and so no change either.
var errUnbegun = errors.New("it is empty")

// misfit is a log or a table that is not the medium's.
type misfit struct {
	file  stateName
	cause error
}

// search finds the log or table that fits the medium best, if any. It changes nothing.
func (j *Journal) search() (best *fit, misfits []misfit, err error) {
	files, err := j.list()
	if err != nil {
		return nil, nil, fmt.Errorf("looking for a log: %w", err)
	}
	// A table is no candidate beside its own log, unless that was of no account.
	logged, tied := map[Instance]bool{}, false
	for _, kind := range []ending{logEnding, tableEnding} {
		for _, name := range files {
			if name.volume != j.options.Name || name.ending != kind || logged[name.instance] {
				continue
			}
			found, err := j.try(name)
			logged[name.instance] = err == nil || j.options.Removable && !errors.Is(err, errUnbegun)
			switch {
			case errors.Is(err, ErrBusy), errors.Is(err, fs.ErrNotExist): // It is that of a card in another reader.
			case errors.Is(err, errOtherMedium), errors.Is(err, errUnbegun), isUnreadable(err):
				misfits = append(misfits, misfit{name, err})
			case err != nil:
				return nil, nil, fmt.Errorf("%s: %w", name, err)
			case found.beats(best):
				best, found.file, tied = found, name, false
			case best.history == nil && found.evidence == best.evidence:
				tied = true
			}
		}
	}
	if tied && j.options.Removable {
		// Stale handles are better than those of another card.
		best = nil
	}
	return best, misfits, nil
}

// beats never prefers a table to a log that may have left the medium half-written.
func (f *fit) beats(other *fit) bool {
	return other == nil || f.evidence > other.evidence && (f.history != nil || len(other.patch) == 0)
}

func (j *Journal) try(name stateName) (*fit, error) {
	if name.ending == tableEnding {
		t, err := j.readTable(name)
		if err != nil {
			return nil, err
		}
		return t.prove(j.region, &j.witness)
	}
	data, err := j.readFile(name)
	if err != nil {
		return nil, err
	}
	if isUnbegun(data) {
		return nil, errUnbegun
	}
	h, err := decodeLog(data)
	if err != nil {
		return nil, err
	}
	return h.prove(j.region)
}

func (j *Journal) readFile(name stateName) ([]byte, error) {
	file, err := j.options.State.Open(name.String(), false)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return readWhole(file)
}

func (j *Journal) readTable(name stateName) (table, error) {
	data, err := j.readFile(name)
	if err != nil {
		return table{}, err
	}
	return decodeTable(data)
}

func isUnbegun(log []byte) bool { return len(bytes.TrimLeft(log, "\x00")) == 0 }

func isUnreadable(err error) bool {
	return errors.Is(err, errTorn) || errors.Is(err, xdr.ErrMalformed)
}
