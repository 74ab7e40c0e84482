package disk

import (
	"cmp"
	"fmt"
	"slices"
)

// sectorSize is the unit that a medium writes whole, and that the log records.
const sectorSize = 512

// block is a new version of some metadata.
type block struct {
	offset int64
	// before is nil for a block that was free space.
	before, after []byte
}

func (b *block) sized(size int) ([]byte, error) {
	if len(b.after) != size {
		return nil, fmt.Errorf("the block at offset %d is wanted with %d bytes and with %d", b.offset, size, len(b.after))
	}
	return b.after, nil
}

// Tx is one transaction. Nothing of it reaches the medium before [Tx.Finish], but for [Tx.Stream].
type Tx struct {
	journal  *Journal
	blocks   map[int64]*block
	writes   []dataWrite
	freed    rangeSet
	notes    []noteChange
	receipts []newReceipt
	// checksums are of the data that has been written.
	checksums []dataChecksum
	// unavailableReads is the region's count at the start.
	unavailableReads uint64

	streaming                    bool
	metadataBytes, streamedBytes int64
}

// Begin opens a transaction. The journal must be started.
func (j *Journal) Begin() *Tx {
	j.open = &Tx{journal: j, blocks: make(map[int64]*block), unavailableReads: j.region.UnavailableReads()}
	return j.open
}

func (t *Tx) checkBlock(off int64, size int) error {
	if off%sectorSize != 0 || size%sectorSize != 0 {
		return fmt.Errorf("%d bytes at offset %d are not whole sectors", size, off)
	}
	return t.journal.region.check(off, int64(size))
}

// Edit returns a metadata block to change in place, cut as for [Region.Block]. What Block returned
// for it before the first Edit is the old version, until the transaction ends.
func (t *Tx) Edit(off int64, size int) ([]byte, error) {
	if own := t.blocks[off]; own != nil {
		return own.sized(size)
	}
	if err := t.checkBlock(off, size); err != nil {
		return nil, err
	}
	before, err := t.journal.region.Block(off, size)
	if err != nil {
		return nil, err
	}
	after := t.journal.buffers.get(size)
	copy(after, before)
	t.blocks[off] = &block{off, before, after}
	t.metadataBytes += int64(size)
	return after, nil
}

// Fresh is Edit for space that has just been allocated to metadata, and returns zeros. It must be
// used for such space, of which the cache may still hold an earlier use.
func (t *Tx) Fresh(off int64, size int) ([]byte, error) {
	if err := t.checkBlock(off, size); err != nil {
		return nil, err
	}
	after := t.journal.buffers.get(size)
	clear(after)
	t.blocks[off] = &block{offset: off, after: after}
	t.metadataBytes += int64(size)
	return after, nil
}

// WriteData puts file data in its place, at any alignment. It keeps p until the transaction ends.
// Writes take effect in the order of the calls.
func (t *Tx) WriteData(p []byte, off int64) error {
	return t.queue(dataWrite{Range{off, int64(len(p))}, p})
}

// ZeroData is WriteData for any number of zeros.
func (t *Tx) ZeroData(r Range) error { return t.queue(dataWrite{Range: r}) }

// Slack declares space that has just been allocated to a file, and that follows its last byte. On a removable medium it
// is zeroed, which saves reading the last sector, and lets one request carry the next file too.
func (t *Tx) Slack(r Range) error {
	if !t.journal.options.Removable {
		return nil
	}
	return t.ZeroData(r)
}

func (t *Tx) queue(w dataWrite) error {
	if err := t.journal.region.check(w.Offset, w.Length); err != nil || w.Length == 0 {
		return err
	}
	if t.journal.witness.ranges.overlaps(w.Range) {
		return fmt.Errorf("%d bytes of file data at offset %d would overwrite the volume's own tables", w.Length, w.Offset)
	}
	if t.streaming {
		return t.writeThrough(w)
	}
	if n := len(t.writes); n > 0 && w.data == nil && t.writes[n-1].data == nil && t.writes[n-1].End() == w.Offset {
		t.writes[n-1].Length += w.Length
	} else {
		t.writes = append(t.writes, w)
	}
	return nil
}

// Free declares space that the engine has marked free. It is held back from [Tx.Usable] until the
// next checkpoint: a crash could still give it back to its file, or a replay overwrite it.
func (t *Tx) Free(r Range) {
	if r.Length > 0 {
		t.freed.add(r)
	}
}

// Usable returns the first part of some free space that may be allocated. Its length is zero if all
// of it is held.
func (t *Tx) Usable(free Range) Range {
	for {
		gap := t.journal.held.firstGap(free)
		if own := t.freed.firstGap(gap); own.Length > 0 || gap.Length == 0 {
			return own
		}
		free = Range{gap.End(), free.End() - gap.End()}
	}
}

// Touched reports whether anything has been asked of the transaction.
func (t *Tx) Touched() bool {
	return len(t.blocks)+len(t.writes)+len(t.freed)+len(t.notes)+len(t.receipts) > 0 || t.streamedBytes > 0
}

// Rollback ends the transaction with no effect.
func (t *Tx) Rollback() {
	t.abandonStreamed()
	t.journal.revert(t.notes)
	t.journal.open = nil
}

// Publish shows the transaction to readers. Those who ask for its data wait for [Tx.Finish], which
// must follow. The others go on meanwhile, however slow the medium is.
func (t *Tx) Publish() {
	j := t.journal
	j.open = nil
	for _, r := range t.freed {
		j.held.add(r)
	}
	if len(t.writes) > 0 {
		data := &inFlightData{done: make(chan struct{})}
		for _, w := range t.writes {
			data.ranges.add(w.Range)
		}
		j.inFlight.Store(data)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for off, b := range t.blocks {
		j.pinned[off] = b
		j.region.cache.put(blockKey{j.region.id, off}, b.after)
	}
}

// Finish writes the data, and queues the transaction for the next commit.
func (t *Tx) Finish() (Sequence, error) {
	j := t.journal
	err := j.admitWrites(t.writes)
	if err == nil {
		err = t.writeData()
	}
	if data := j.inFlight.Load(); data != nil && len(t.writes) > 0 {
		data.err = err
		if close(data.done); err == nil {
			j.inFlight.Store(nil)
		}
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.pending.add(t)
	j.endWrites()
	j.failure = cmp.Or(j.failure, err)
	if t.Touched() {
		j.latest++
	}
	return j.latest, j.failure
}

// Undo takes back, after a failure, every transaction that is not durable. Readers then see no name
// whose creation was refused, and no block that never got its data.
func (j *Journal) Undo() {
	j.mu.Lock()
	defer j.mu.Unlock()
	for j.committing {
		j.committed.Wait()
	}
	for _, g := range slices.Backward(append(j.lost, j.pending)) {
		j.revert(g.notes)
		for off, b := range g.blocks {
			if b.before != nil {
				j.pinned[off] = &block{offset: off, after: b.before}
				j.region.cache.put(blockKey{j.region.id, off}, b.before)
			}
		}
	}
	j.lost, j.pending = nil, newCommitGroup()
	j.inFlight.Store(nil)
}
