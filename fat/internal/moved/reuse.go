package moved

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/fat/internal/dostime"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	floorBits = 8
	// retiredPerGeneration bounds the memory of Refs that have ended: there are two generations.
	retiredPerGeneration = 1 << 14
)

// slotReuse keeps apart the tags of the nodes that follow each other at a location. A tag is made from a
// name and a creation stamp, and one name can come and go many times within a tick. So a new node's stamp
// is later than that of any before it, even if it must run ahead of the clock.
type slotReuse struct {
	// floors holds the latest stamp that has left any of the locations that share a hash.
	floors [1 << floorBits]dostime.Tick
	// latest is the latest stamp that was given out. noted is the latest that ran ahead of the clock,
	// which a restart must know.
	latest, noted dostime.Tick
	// retired is for nodes that move, which keep their stamps unless there is a clash.
	retired, retiredEarlier map[volume.Ref]struct{}
}

func (t *slotReuse) begin() {
	t.latest = t.noted
	for i := range t.floors {
		t.floors[i] = t.noted
	}
}

// raise ignores stamps from another system's future, which would drag ours along.
func (t *slotReuse) raise(location volume.NodeID, created, now dostime.Tick) dostime.Tick {
	const golden = 0x9E3779B97F4A7C15
	floor := &t.floors[uint64(location)*golden>>(64-floorBits)]
	if created <= max(now, t.latest) {
		*floor = max(*floor, created)
	}
	return *floor
}

func (t *slotReuse) retire(ref volume.Ref) {
	if t.retired == nil || len(t.retired) == retiredPerGeneration {
		t.retired, t.retiredEarlier = map[volume.Ref]struct{}{}, t.retired
	}
	t.retired[ref] = struct{}{}
}

// Leave records that a node is removed from its location, for good or to be placed elsewhere.
func (t *Table) Leave(tx *disk.Tx, location volume.NodeID, known volume.Ref, created, now dostime.Tick) {
	t.drop(tx, location)
	t.reuse.raise(location, created, now)
	t.reuse.retire(known)
}

// WasUsed reports whether a Ref belongs to a node that has moved, or lately belonged to any.
func (t *Table) WasUsed(ref volume.Ref) bool {
	_, retired := t.reuse.retired[ref]
	_, retiredEarlier := t.reuse.retiredEarlier[ref]
	return retired || retiredEarlier || t.byRef[ref] != nil
}

// Stamp returns the creation stamp for a new node, given what is left on the disk of the last one's.
func (t *Table) Stamp(tx *disk.Tx, location volume.NodeID, previous, now dostime.Tick) dostime.Tick {
	tick := max(now, t.reuse.raise(location, previous, now)+1)
	t.reuse.latest = max(t.reuse.latest, tick)
	if tick > max(now, t.reuse.noted) {
		t.reuse.noted = tick
		tx.SetNote(markKey, encodeMark(tick))
	}
	return tick
}

// ExpireMark drops the note of stamps that ran ahead, if the clock has passed them.
func (t *Table) ExpireMark(tx *disk.Tx, now dostime.Tick) {
	if t.reuse.noted != 0 && t.reuse.noted < now {
		t.reuse.noted = 0
		tx.SetNote(markKey, "")
	}
}
