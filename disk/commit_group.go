package disk

import (
	"bytes"
	"maps"
	"slices"
)

// maxInlineData is the most file data that a record carries, to save a flush of the medium. Past it,
// writing the data twice costs more than the flush.
const maxInlineData = 128 << 10

// commitGroup is the transactions of one group commit.
type commitGroup struct {
	// blocks go from the version before the group to the one after it.
	blocks   map[int64]*block
	notes    []noteChange
	receipts []newReceipt
	freed    rangeSet
	data     groupData
	// writes is a copy of the file data, while there is little enough to carry.
	writes                   []dataWrite
	dataBytes, metadataBytes int64
}

func newCommitGroup() *commitGroup { return &commitGroup{blocks: make(map[int64]*block)} }

// needsFlush reports that the group has file data which its record cannot carry.
func (g *commitGroup) needsFlush() bool { return g.dataBytes > 0 && g.writes == nil }

func (g *commitGroup) add(t *Tx) {
	for off, b := range t.blocks {
		if earlier := g.blocks[off]; earlier != nil {
			b.before = earlier.before
			t.journal.buffers.put(earlier.after)
		} else {
			g.metadataBytes += int64(len(b.after))
		}
		g.blocks[off] = b
	}
	for _, change := range t.notes {
		g.notes = append(g.notes, change)
		g.metadataBytes += int64(len(change.key) + len(change.after))
	}
	g.receipts = append(g.receipts, t.receipts...)
	g.metadataBytes += int64(len(t.receipts)) * slotSize
	for _, r := range t.freed {
		g.freed.add(r)
	}
	for _, c := range t.checksums {
		g.data.add(c)
		g.metadataBytes += checksumBytes
	}
	for _, w := range t.writes {
		g.dataBytes += w.Length
	}
	if g.addStreamed(t); g.dataBytes > maxInlineData || t.journal.options.Removable {
		g.writes = nil
		return
	}
	for _, w := range t.writes {
		g.writes = append(g.writes, dataWrite{w.Range, bytes.Clone(w.data)})
	}
}

// sectorChange is the unit of the log.
type sectorChange struct {
	offset int64
	before digest
	after  []byte
}

// changedSectors is in order of offset. It has all of a block that was free space, whose old contents
// it reads: else recovery could not tell them from what another system put there later.
func (g *commitGroup) changedSectors(r *Region) ([]sectorChange, error) {
	changes := make([]sectorChange, 0, len(g.blocks))
	for _, off := range slices.Sorted(maps.Keys(g.blocks)) {
		b := g.blocks[off]
		old := b.before
		if old == nil {
			old = make([]byte, len(b.after))
			if _, err := r.ReadAt(old, off); err != nil {
				return nil, err
			}
		}
		for at := 0; at < len(b.after); at += sectorSize {
			before, after := old[at:][:sectorSize], b.after[at:][:sectorSize]
			if b.before == nil || !bytes.Equal(before, after) {
				changes = append(changes, sectorChange{off + int64(at), sectorHash(off+int64(at), before), after})
			}
		}
	}
	return changes, nil
}

// changedPages is what a card is sent of the group: the changed sectors, with their unchanged neighbours in the
// same page of a block. That takes no longer than one sector would, and joins many requests into one.
func (g *commitGroup) changedPages() (pages []sectorChange) {
	const pageSize = 4096
	for _, off := range slices.Sorted(maps.Keys(g.blocks)) {
		b := g.blocks[off]
		for at := 0; at < len(b.after); at += pageSize {
			if end := min(at+pageSize, len(b.after)); b.before == nil || !bytes.Equal(b.before[at:end], b.after[at:end]) {
				pages = append(pages, sectorChange{offset: off + int64(at), after: b.after[at:end]})
			}
		}
	}
	return pages
}
