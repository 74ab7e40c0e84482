package disk

import (
	"cmp"
	"slices"
)

// checkedData keeps file data as a record's checksums have it, for as long as a recovery would compare
// the two: until the record's sectors are durable on the medium. The journal's mutex guards it.
type checkedData struct {
	// logged belongs to a record in the log, and sealed to the one that is being committed.
	logged, sealed rangeSet
	// overwriting is set while the writer changes data of the pending group, which must then stay open.
	overwriting bool
}

// admitWrites returns once the writes would spoil no checksum. [Journal.endWrites] must follow.
func (j *Journal) admitWrites(writes []dataWrite) error {
	touches := func(data rangeSet) bool {
		return slices.ContainsFunc(writes, func(w dataWrite) bool { return data.overlaps(w.Range) })
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for j.failure == nil && (touches(j.checked.logged) || touches(j.checked.sealed)) {
		if j.committing {
			j.committed.Wait()
			continue
		}
		j.committing = true
		j.mu.Unlock()
		err := j.releaseChecked()
		j.mu.Lock()
		j.committing, j.failure = false, cmp.Or(j.failure, err)
		j.committed.Broadcast()
	}
	j.checked.overwriting = touches(j.pending.data.written)
	return j.failure
}

// endWrites is called with mu held, as the writes join the pending group.
func (j *Journal) endWrites() {
	if j.checked.overwriting {
		j.checked.overwriting = false
		j.committed.Broadcast()
	}
}

// admitChanges is for whoever is committing. Space that was zeroed as data may become metadata.
func (j *Journal) admitChanges(changes []sectorChange) error {
	if slices.ContainsFunc(changes, func(c sectorChange) bool { return j.checked.logged.overlaps(sectorAt(c.offset)) }) {
		return j.releaseChecked()
	}
	return nil
}

// releaseChecked is for whoever is committing.
func (j *Journal) releaseChecked() error {
	err := j.medium().Flush()
	if err == nil {
		j.setChecked(nil)
	}
	return err
}

func (j *Journal) setChecked(logged rangeSet) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.checked.logged = logged
}
