package heap

import (
	"fmt"
	"iter"
	"sort"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

// Stream is what a directory entry says of its clusters.
type Stream struct {
	First  Cluster
	Length uint32
	// Contiguous is exFAT's NoFatChain: the clusters are consecutive, and the FAT is silent on them.
	Contiguous bool
	// Unsized means that only the FAT knows the length, and Length is a limit.
	Unsized bool
}

// span is some consecutive clusters.
type span struct {
	start Cluster
	count uint32
}

func (s span) end() Cluster { return s.start + Cluster(s.count) }

// run is the start of a stretch of consecutive clusters, which lasts until the next run.
type run struct {
	index uint32 // within the chain
	start Cluster
}

const runFootprint = 8

// Chain is the sound beginning of a stream: every cluster in it is in range, is allocated and appears
// once. Only an [Editor] changes it.
type Chain struct {
	stream Stream
	runs   []run
	length uint32
	// next is where the FAT leads after the last cluster, or zero at an end mark.
	next   Cluster
	damage error
}

// Stream describes the chain for its directory entry.
func (c *Chain) Stream() Stream { return c.stream }

// Length counts the clusters.
func (c *Chain) Length() uint32 { return c.length }

// Damage says why the chain stops, unless that is at its end mark or at the stream's length.
func (c *Chain) Damage() error { return c.damage }

// Shortfall says why there is nothing past the chain's end.
func (c *Chain) Shortfall() error {
	if c.damage != nil {
		return c.damage
	}
	return Damaged(c.stream.First, "it ends after %d clusters, too soon for the %d of its file", c.length, c.stream.Length)
}

// Ranges visits where a chain's clusters are on the disk.
func (h *Heap) Ranges(c *Chain) iter.Seq[disk.Range] {
	return func(yield func(disk.Range) bool) {
		for s := range c.spans(0) {
			if !yield(h.bytesOf(s)) {
				return
			}
		}
	}
}

// Footprint implements [lru.Sized].
func (c *Chain) Footprint() int { return cap(c.runs) * runFootprint }

// runAt finds the run that holds an index below the length.
func (c *Chain) runAt(index uint32) int {
	return sort.Search(len(c.runs), func(i int) bool { return c.runs[i].index > index }) - 1
}

// locate returns the cluster at an index below the length, and how many are consecutive from there.
func (c *Chain) locate(index uint32) (at Cluster, consecutive uint32) {
	i := c.runAt(index)
	return c.runs[i].start + Cluster(index-c.runs[i].index), c.runEnd(i) - index
}

func (c *Chain) last() Cluster {
	r := c.runs[len(c.runs)-1]
	return r.start + Cluster(c.length-1-r.index)
}

func (c *Chain) runEnd(i int) uint32 {
	if i+1 < len(c.runs) {
		return c.runs[i+1].index
	}
	return c.length
}

// spans visits the clusters from an index on.
func (c *Chain) spans(from uint32) iter.Seq[span] {
	return func(yield func(span) bool) {
		for index := from; index < c.length; {
			at, count := c.locate(index)
			if !yield(span{at, count}) {
				return
			}
			index += count
		}
	}
}

// Place returns where a byte of a chain is on the disk, and how many are consecutive from there.
func (h *Heap) Place(c *Chain, off int64) (diskOffset, consecutive int64) {
	at, clusters := c.locate(uint32(off / h.ClusterSize))
	within := off % h.ClusterSize
	return h.Offset(at) + within, h.BytesIn(clusters) - within
}

// Chain finds a stream's clusters.
func (h *Heap) Chain(s Stream) (*Chain, error) {
	if s.Length == 0 {
		return &Chain{stream: s}, nil
	}
	return h.chains.Get(s, func() (*Chain, error) {
		c := &Chain{stream: s}
		return c, h.trace(c)
	})
}

// trace fills in a chain from its stream.
func (h *Heap) trace(c *Chain) error {
	s := c.stream
	if s.Contiguous {
		if h.Holds(s.First) {
			c.runs, c.length = append(c.runs, run{0, s.First}), min(s.Length, h.Clusters-uint32(s.First-First))
		}
		if c.length < s.Length {
			c.damage = Damaged(s.First, "cluster %d is out of range", s.First+Cluster(c.length))
		}
		return nil
	}
	if err := h.follow(c); IsMissing(err) {
		c.damage = err
	} else if err != nil {
		return err
	}
	if c.cutLoop() {
		c.damage = Damaged(s.First, "it loops after %d clusters", c.length)
	}
	return nil
}

// follow may go round a loop a few times before it stops.
func (h *Heap) follow(c *Chain) error {
	table, first := tableReader{heap: h}, c.stream.First
	c.next = first
	for previous := Cluster(0); c.length < c.stream.Length; {
		at := c.next
		if !h.Holds(at) {
			c.damage = Damaged(first, "cluster %d is out of range", at)
			break
		}
		next, err := table.entry(at)
		if err != nil {
			return err
		}
		if next == freeMark || next == h.Width.badMark() {
			c.damage = Damaged(first, "cluster %d is marked free or bad", at)
			break
		}
		// Floyd's test: in a loop, some run starts where the run half as far along did.
		looped := false
		if at != previous+1 {
			looped = len(c.runs) > 0 && c.runs[len(c.runs)/2].start == at
			c.runs = append(c.runs, run{c.length, at})
		}
		c.length++
		if looped || next > h.Width.badMark() {
			c.next = 0
			break
		}
		previous, c.next = at, next
	}
	return nil
}

// Damaged reports a fault in the chain that starts at a cluster.
func Damaged(first Cluster, format string, args ...any) error {
	return &volume.CorruptError{Structure: fmt.Sprintf("the chain from cluster %d", first), Problem: fmt.Sprintf(format, args...)}
}
