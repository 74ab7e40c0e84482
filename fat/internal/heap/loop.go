package heap

import "sort"

// cutLoop ends the chain just before the first cluster that comes round again, if any does.
func (c *Chain) cutLoop() bool {
	if len(c.runs) < 2 {
		return false
	}
	at := func(index uint32) Cluster {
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
