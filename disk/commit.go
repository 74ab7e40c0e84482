package disk

import (
	"bytes"
	"cmp"
	"maps"
	"slices"
)

// group is transactions that commit together.
type group struct {
	// blocks go from the version before the group to the one after it.
	blocks                   map[int64]*block
	notes                    []noteChange
	dataBytes, metadataBytes int64
}

func newGroup() *group { return &group{blocks: make(map[int64]*block)} }

func (g *group) add(t *Tx) {
	for off, b := range t.blocks {
		if earlier := g.blocks[off]; earlier != nil {
			b.before = earlier.before
		} else {
			g.metadataBytes += int64(len(b.after))
		}
		g.blocks[off] = b
	}
	for _, change := range t.notes {
		g.notes = append(g.notes, change)
		g.metadataBytes += int64(len(change.key) + len(change.after))
	}
	for _, w := range t.writes {
		g.dataBytes += w.Length
	}
}

// Sync returns once a transaction, and all before it, are durable and on the medium. Whoever finds no
// commit under way makes the next one, for everybody who is waiting.
func (j *Journal) Sync(upTo Sequence) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	for j.durable < upTo {
		switch {
		case j.committing:
			j.committed.Wait()
		case j.failure != nil:
			return j.failure
		default:
			j.commitFilling()
		}
	}
	return nil
}

// commitFilling is called with mu held, and lets go of it for the I/O.
func (j *Journal) commitFilling() {
	g, last := j.filling, j.latest
	j.filling, j.committing = newGroup(), true
	j.mu.Unlock()

	changes := g.changedSectors()
	err := j.makeDurable(g, changes)
	logged := err == nil
	if logged {
		err = j.putInPlace(changes)
	}

	j.mu.Lock()
	j.committing, j.failure, j.logSize = false, cmp.Or(j.failure, err), j.log.end
	j.committed.Broadcast()
	switch {
	case !logged:
		j.lost = append(j.lost, g)
	case err == nil:
		j.durable = last
		for off, b := range g.blocks {
			if j.pinned[off] == b {
				delete(j.pinned, off)
			}
		}
	}
}

// sectorChange is the unit of the log.
type sectorChange struct {
	offset int64
	// before is nil for a sector that was free space.
	before, after []byte
}

// changedSectors is in order of offset.
func (g *group) changedSectors() []sectorChange {
	var changes []sectorChange
	for _, off := range slices.Sorted(maps.Keys(g.blocks)) {
		b := g.blocks[off]
		for at := 0; at < len(b.after); at += sectorSize {
			change := sectorChange{offset: off + int64(at), after: b.after[at:][:sectorSize]}
			if b.before != nil {
				change.before = b.before[at:][:sectorSize]
			}
			if !bytes.Equal(change.before, change.after) {
				changes = append(changes, change)
			}
		}
	}
	return changes
}

func (j *Journal) makeDurable(g *group, changes []sectorChange) error {
	if g.dataBytes > 0 {
		// Else a replay could give a file blocks that still hold another's data.
		if err := j.medium().Flush(); err != nil {
			return err
		}
	}
	if len(changes)+len(g.notes) == 0 {
		return nil
	}
	j.witness.follow(changes)
	return j.log.append(j.witness.digest, changes, g.notes)
}

func (j *Journal) putInPlace(changes []sectorChange) error {
	var run []byte
	for i, change := range changes {
		run = append(run, change.after...)
		end := change.offset + sectorSize
		if i+1 < len(changes) && changes[i+1].offset == end && len(run) < len(zeros) {
			continue
		}
		if err := j.writeMedium(run, end-int64(len(run))); err != nil {
			return err
		}
		run = run[:0]
	}
	if j.options.Removable && len(changes) > 0 {
		return j.medium().Flush()
	}
	return nil
}
