package heap

import (
	"cmp"

	"github.com/imgnfs/imgnfs/volume"
)

// OwnershipCheck finds the clusters whose owner is in doubt, before anything is written. A chain alone does
// not show that it shares a cluster, nor a free mark that some file still leads to it.
type OwnershipCheck struct {
	heap    *Heap
	claimed bitset
	scratch Chain
}

// BeginOwnershipCheck starts to make a heap writable. Every stream of the volume must then be claimed.
func (h *Heap) BeginOwnershipCheck() (*OwnershipCheck, error) {
	h.space.used, h.space.changed, h.space.rover = newBitset(h.Clusters), map[uint32]struct{}{}, First
	return &OwnershipCheck{heap: h, claimed: newBitset(h.Clusters)}, h.count()
}

// Claim enters a stream, and returns a [*volume.CorruptError] if there is anything wrong with it.
func (o *OwnershipCheck) Claim(s Stream) error {
	c, err := o.trace(s)
	if err != nil {
		return err
	}
	return o.enter(c)
}

// trace returns a chain that lasts until the next call.
func (o *OwnershipCheck) trace(s Stream) (*Chain, error) {
	o.scratch = Chain{stream: s, runs: o.scratch.runs[:0]}
	return &o.scratch, o.heap.trace(&o.scratch)
}

func (o *OwnershipCheck) enter(c *Chain) error {
	h, s, fault := o.heap, c.stream, c.incomplete()
	for clusters := range c.spans(0) {
		if at := o.claimed.next(clusters.start, clusters.end(), true); at < clusters.end() && fault == nil {
			fault = Damaged(s.First, "cluster %d also belongs to another file", at)
		}
		if at := h.space.used.next(clusters.start, clusters.end(), false); at < clusters.end() && fault == nil {
			fault = Damaged(s.First, "cluster %d is marked free", at)
		}
		for i, mask := range words(clusters) {
			o.markSuspect(i, mask&(o.claimed[i]|^h.space.used[i]))
			o.claimed[i] |= mask
		}
	}
	if h.Holds(c.next) {
		for i, mask := range words(span{c.next, 1}) {
			o.markSuspect(i, mask&^h.space.used[i])
		}
	}
	if fault == nil && c.next != 0 {
		return Damaged(s.First, "it goes on past the %d clusters of its file", c.length)
	}
	return fault
}

func (o *OwnershipCheck) markSuspect(word uint32, mask uint64) {
	space := &o.heap.space
	if mask == 0 {
		return
	}
	if space.suspect == nil {
		space.suspect = newBitset(o.heap.Clusters)
	}
	space.free -= bitset{^(mask &^ space.used[word])}.zeros()
	space.suspect[word] |= mask
	space.used[word] |= mask
}

// Refuse makes every change fail, for the first cause given.
func (h *Heap) Refuse(cause error) { h.space.refusal = cmp.Or(h.space.refusal, cause) }

func (c *Chain) incomplete() error {
	if c.damage != nil || !c.stream.Unsized && c.length < c.stream.Length {
		return c.Shortfall()
	}
	return nil
}

// CheckSound fails if a change to a chain, or to what it holds, could spread damage. Nil stands for
// what is outside the heap.
func (h *Heap) CheckSound(c *Chain) error {
	switch space := &h.space; {
	case space.used == nil:
		return volume.ErrReadOnly
	case space.refusal != nil || c == nil:
		return space.refusal
	case space.suspect != nil:
		for s := range c.spans(0) {
			if at := space.suspect.next(s.start, s.end(), true); at < s.end() {
				return Damaged(c.stream.First, "cluster %d is marked free, or also belongs to another file", at)
			}
		}
	}
	return c.incomplete()
}
