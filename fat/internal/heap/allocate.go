package heap

import (
	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	// maxCandidates bounds the search for a free span that takes a whole request.
	maxCandidates = 32
	// minStride is how far ahead a search looks at once, so that it crosses held space quickly.
	minStride = 4096

	// A file that had to move gets room behind it: so many times its length, within two limits.
	roomFactor      = 8
	maxRoom         = 1 << 30
	freeSpaceShares = 16

	// LowBytes is the part of a volume in which entries have file ids of 32 bits.
	LowBytes = 128 << 30
)

// allocate marks clusters as used in memory, and appends them to found. If it fails, nothing is marked.
//
// A chain grows in place if it can. Otherwise it moves to the rover, which then skips some room for it.
// So files that are written in turn lie back to back, and those written at once get few fragments.
func (e Editor) allocate(found []span, c *Chain, want uint32, use Use) ([]span, error) {
	if free, err := e.Free(); err != nil {
		return nil, err
	} else if free < want {
		return nil, volume.ErrNoSpace
	}
	space, end := &e.space, First+Cluster(e.Clusters)
	take := func(s span) {
		space.mark(s, true)
		found, want = append(found, s), want-s.count
	}
	room := min(roomFactor*int64(c.length+want), maxRoom/e.ClusterSize, int64(space.free/freeSpaceShares))
	if c.length == 0 {
		room = 0
	} else if s := e.findFree(c.last()+1, min(end, c.last()+1+Cluster(want)), want); s.count > 0 && s.start == c.last()+1 {
		if take(s); s.start <= space.rover && space.rover < s.end() {
			e.moveRover(s.end())
		}
	}
	if want == 0 {
		return found, nil
	}
	from, low := space.rover, use == ForDirectory && e.Offset(space.rover) >= LowBytes
	if low {
		from = First
	}
	from = e.findWhole(from, want)
	for _, part := range [...][2]Cluster{{from, end}, {First, from}} {
		for s := e.findFree(part[0], part[1], want); s.count > 0; s = e.findFree(s.end(), part[1], want) {
			take(s)
		}
	}
	if want > 0 {
		// The rest is held until the next checkpoint.
		for _, s := range found {
			space.mark(s, false)
		}
		return nil, volume.ErrNoSpace
	}
	if !low {
		e.moveRover(found[len(found)-1].end() + Cluster(room))
	}
	return found, nil
}

func (e Editor) moveRover(to Cluster) {
	if e.space.rover = to; !e.Holds(to) {
		e.space.rover = First
	}
}

// findWhole returns the start of a nearby free span of the wanted size, or else from.
func (e Editor) findWhole(from Cluster, want uint32) Cluster {
	at := from
	for range maxCandidates {
		switch s := e.findFree(at, First+Cluster(e.Clusters), want); s.count {
		case want:
			return s.start
		case 0:
			return from
		default:
			at = s.end()
		}
	}
	return from
}

// findFree returns up to want consecutive clusters, the first in [from, to) that may be allocated.
func (e Editor) findFree(from, to Cluster, want uint32) span {
	for from < to && want > 0 {
		start := e.space.used.next(from, to, false)
		from = e.space.used.next(start, min(to, start+Cluster(max(want, minStride))), true)
		if start == from {
			break
		}
		if r := e.Tx.Usable(e.bytesOf(span{start, uint32(from - start)})); r.Length > 0 {
			return span{First + Cluster((r.Offset-e.DataStart)/e.ClusterSize), min(want, uint32(r.Length/e.ClusterSize))}
		}
	}
	return span{}
}

func (h *Heap) bytesOf(s span) disk.Range {
	return disk.Range{Offset: h.Offset(s.start), Length: h.BytesIn(s.count)}
}
