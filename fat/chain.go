package fat

import (
	"fmt"
	"sort"

	"github.com/imgnfs/imgnfs/volume"
)

// run is the start of a stretch of consecutive clusters, which lasts until the next run.
type run struct {
	index uint32 // within the chain
	start cluster
}

const runFootprint = 8

// chain is the sound beginning of a cluster chain: every cluster in it is in range, is allocated
// and appears once. It does not change once it is built.
type chain struct {
	runs   []run
	length uint32
	// damage says why it stops, unless that is at its end mark or at the length that was asked for.
	damage error
}

type chainKey struct {
	first cluster
	limit uint32
}

// Footprint implements [memo.Sized].
func (c *chain) Footprint() int { return cap(c.runs) * runFootprint }

// locate returns the cluster at an index below the length, and how many are consecutive from there.
func (c *chain) locate(index uint32) (at cluster, consecutive uint32) {
	next := sort.Search(len(c.runs), func(i int) bool { return c.runs[i].index > index })
	r := c.runs[next-1]
	return r.start + cluster(index-r.index), c.runEnd(next-1) - index
}

func (c *chain) runEnd(i int) uint32 {
	if i+1 < len(c.runs) {
		return c.runs[i+1].index
	}
	return c.length
}

// chain returns up to limit clusters from first.
func (v *Volume) chain(first cluster, limit uint32) (*chain, error) {
	return v.chains.Get(chainKey{first, limit}, func() (*chain, error) {
		c := new(chain)
		if err := v.follow(c, first, limit); isMissing(err) {
			c.damage = err
		} else if err != nil {
			return nil, err
		}
		if c.cutLoop() {
			c.damage = chainDamage(first, "it loops after %d clusters", c.length)
		}
		return c, nil
	})
}

// follow fills in a chain, and may go round a loop a few times before it stops.
func (v *Volume) follow(c *chain, first cluster, limit uint32) error {
	table := tableReader{volume: v, table: v.table}
	for at, previous := first, cluster(0); c.length < limit; {
		if !v.holds(at) {
			c.damage = chainDamage(first, "cluster %d is out of range", at)
			break
		}
		next, err := table.entry(at)
		if err != nil {
			return err
		}
		if next == freeMark || next == v.width.badMark() {
			c.damage = chainDamage(first, "cluster %d is marked free or bad", at)
			break
		}
		// Floyd's test: in a loop, some run starts where the run half as far along did.
		looped := false
		if at != previous+1 {
			looped = len(c.runs) > 0 && c.runs[len(c.runs)/2].start == at
			c.runs = append(c.runs, run{c.length, at})
		}
		c.length++
		if looped || next > v.width.badMark() {
			break
		}
		previous, at = at, next
	}
	return nil
}

// cutLoop ends the chain just before the first cluster that comes round again, if any does.
func (c *chain) cutLoop() bool {
	if len(c.runs) < 2 {
		return false
	}
	at := func(index uint32) cluster {
		found, _ := c.locate(index)
		return found
	}
	// A chain never leaves a loop, so if any cluster repeats then the last one does.
	last := at(c.length - 1)
	for i := len(c.runs) - 2; i >= 0; i-- {
		r := c.runs[i]
		if last < r.start || uint32(last-r.start) >= c.runEnd(i)-r.index {
			continue
		}
		earlier := r.index + uint32(last-r.start)
		period := c.length - 1 - earlier
		leadIn := sort.Search(int(earlier), func(n int) bool { return at(uint32(n)) == at(uint32(n)+period) })
		c.length = uint32(leadIn) + period
		c.runs = c.runs[:sort.Search(len(c.runs), func(n int) bool { return c.runs[n].index >= c.length })]
		return true
	}
	return false
}

func chainDamage(first cluster, format string, args ...any) error {
	return &volume.CorruptError{Structure: fmt.Sprintf("the chain from cluster %d", first), Problem: fmt.Sprintf(format, args...)}
}
