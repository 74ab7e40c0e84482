package disk

import "cmp"

// Sync returns once a transaction, and all before it, are durable and on the medium. Whoever finds no
// commit under way makes the next one, for everybody who is waiting.
func (j *Journal) Sync(upTo Sequence) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.durable >= min(upTo, j.latest) {
		return nil
	}
	j.delay.addWaiter(upTo > j.sealed)
	for j.durable < min(upTo, j.latest) {
		switch {
		case j.committing:
			j.committed.Wait()
		case j.failure != nil:
			return j.failure
		default:
			j.commitPending()
		}
	}
	return nil
}

// commitPending is one group commit. It is called with mu held, and lets go of it to wait and for the I/O.
//
// [Tx.Finish] has put each transaction's file data in its place, and added its metadata to the pending
// group. The stages from there are:
//
//  1. Delay: wait briefly for writers that were just busy, and for an overwrite of the group's data to end.
//  2. Seal: take the pending group. Later transactions join a new one.
//  3. Flush data: flush the medium, unless the group's file data is small enough to go inline in the record.
//  4. Log: append one record of the changed sectors, and flush the log. The group now survives a crash.
//  5. Apply: write those sectors in place. Only a removable medium is flushed now; others wait for a checkpoint.
//  6. Release: unpin the group's blocks, and wake all who wait.
//
// A failure ends the journal. Before stage 4 is done, it also leaves the group for [Journal.Undo].
func (j *Journal) commitPending() {
	j.committing = true
	for j.delay.wait(&j.mu); j.checked.overwriting; {
		j.committed.Wait()
	}
	// A transaction whose data could not be written may have joined the group meanwhile.
	if j.failure != nil {
		j.committing = false
		j.committed.Broadcast()
		return
	}
	g, last := j.pending, j.latest
	if j.pending, j.sealed = newCommitGroup(), last; g.needsFlush() {
		j.checked.sealed = g.data.written
	}
	j.mu.Unlock()

	changes, err := g.changedSectors(j.region)
	if err == nil {
		err = j.makeDurable(g, changes)
	}
	logged := err == nil
	if logged && j.options.Removable {
		changes = g.changedPages()
	}
	if logged {
		err = j.putInPlace(changes)
	}

	j.mu.Lock()
	j.committing, j.failure, j.logSize = false, cmp.Or(j.failure, err), j.log.end
	j.checked.sealed = nil
	j.delay.committed()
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
			j.buffers.put(b.before)
		}
	}
}

// makeDurable never lets a record be durable without its file data. A replay would otherwise give a
// file blocks that still hold another's.
func (j *Journal) makeDurable(g *commitGroup, changes []sectorChange) error {
	r := record{sectors: changes, writes: g.writes, notes: g.notes, receipts: j.receipts.place(g.receipts), dataFlushed: g.needsFlush()}
	var err error
	if r.dataFlushed {
		r.checksums, err = j.flushGroup(g, changes)
	} else {
		err = j.admitChanges(changes)
	}
	if err != nil {
		return err
	}
	// Data that earlier records carry may just have been overwritten, and must be called off.
	if len(r.sectors)+len(r.writes)+len(r.notes)+len(r.receipts) == 0 && (!r.dataFlushed || !j.log.hasInlineData) {
		return nil
	}
	j.witness.follow(changes, g.freed)
	r.digest, r.marks = j.witness.digest, j.witness.marks
	if err := j.log.append(r); err != nil {
		return err
	}
	j.receipts.logged(r.receipts)
	return nil
}

// flushGroup makes a group's data durable, and returns checksums of it if a replay would rely on it.
func (j *Journal) flushGroup(g *commitGroup, changes []sectorChange) ([]dataChecksum, error) {
	if err := j.behind.drain(Range{0, j.region.size}); err != nil {
		return nil, err
	}
	if err := j.medium().Flush(); err != nil || len(changes) == 0 {
		return nil, err
	}
	// A removable medium is flushed again before this commit ends.
	if !j.options.Removable {
		j.setChecked(g.data.written)
	}
	// The journal's own region could wait for a writer who waits for this commit.
	medium := *j.region
	medium.journal = nil
	return g.data.finalChecksums(&medium, changes)
}

func (j *Journal) putInPlace(changes []sectorChange) error {
	run := j.run[:0]
	for i, change := range changes {
		run = append(run, change.after...)
		end := change.offset + int64(len(change.after))
		if i+1 < len(changes) && changes[i+1].offset == end && len(run) < len(zeros) {
			continue
		}
		if err := j.writeMedium(run, end-int64(len(run))); err != nil {
			return err
		}
		run = run[:0]
	}
	if j.run = run; j.options.Removable && len(changes) > 0 {
		return j.medium().Flush()
	}
	return nil
}
