package adapter

import (
	"errors"
	"fmt"
	"slices"

	"github.com/imgnfs/imgnfs/internal/probe"
	"github.com/imgnfs/imgnfs/mbr"
	"github.com/imgnfs/imgnfs/volume"
)

// OffsetError reports a disk that cannot be read from its start, and holds something further on.
type OffsetError struct {
	// Err is [volume.ErrUnrecognised] or a [*mbr.GPTError].
	Err error
	// What names what [Options.Offset] opens, given Offset.
	What   string
	Offset int64
}

func (e *OffsetError) Error() string {
	return fmt.Sprintf("%v, but %s starts at byte %d", e.Err, e.What, e.Offset)
}

func (e *OffsetError) Unwrap() error { return e.Err }

const (
	// searchLength reaches past the usual boot loaders and vendors' headers.
	searchLength = 16 << 20
	searchStep   = 1 << 20
	// maxTrials bounds the surveys of places that only start like something.
	maxTrials = 64
)

// suggestOffset follows a survey that recognised nothing, and returns its error with any hint.
func (m *Image) suggestOffset(err error) error {
	if err != nil && !errors.Is(err, volume.ErrUnrecognised) && !errors.As(err, new(*mbr.GPTError)) {
		return err
	}
	f, found := m.search()
	switch {
	case !found:
		return err
	case err == nil:
		m.Findings = append(m.Findings, f)
		return nil
	}
	return &OffsetError{Err: err, What: f.What, Offset: f.Offset}
}

// search finds the first later offset from which a volume would be served.
func (m *Image) search() (Finding, bool) {
	buffer, trials := make([]byte, searchStep+probe.HeaderSize), 0
	for start := m.Offset; start <= m.Offset+searchLength && start < m.Size; start += searchStep {
		n, _ := m.source.device.ReadAt(buffer[:min(int64(len(buffer)), m.Size-start)], start)
		for at := range probe.Starts(buffer[:n], searchStep) {
			if start+at <= m.Offset {
				continue
			}
			if f, served := m.tryOffset(start + at); served {
				return f, true
			}
			if trials++; trials == maxTrials {
				return Finding{}, false
			}
		}
	}
	return Finding{}, false
}

func (m *Image) tryOffset(offset int64) (Finding, bool) {
	options := m.options
	options.Offset, options.As, options.noSearch = offset, "", true
	trial := newImage(m.source, options)
	// FAT32's and exFAT's backup boot sectors start like volumes too, and lead to nonsense.
	isSound := func(p Partition) bool {
		return p.opensFromPrimary() && !hasCondition(p.Volume, volume.Damaged) && !activityOf(p.Volume).broken
	}
	if trial.survey() != nil || !slices.ContainsFunc(trial.Partitions, isSound) {
		return Finding{}, false
	}
	if trial.Table != nil {
		return Finding{What: tableName(trial.Table), Offset: offset}, true
	}
	return Finding{What: trial.Partitions[0].formatName(), Offset: offset}, true
}
