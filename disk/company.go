package disk

import (
	"sync"
	"time"
)

// gatherTime is the longest that a commit waits for company.
const gatherTime = 500 * time.Microsecond

// company holds a commit back until as many writers wait for it as were busy during the last one. Each
// of those will be back with its next change in less time than a flush takes, and would otherwise wait
// for two. A lone writer never waits. The journal's mutex guards it.
type company struct {
	// waiting is for the next commit, and aboard for the one under way.
	waiting, aboard int
	expected        int
	lastCommit      time.Time
	// complete is set while a commit waits, and closed when it need not.
	complete chan struct{}
}

// arrive counts a writer who waits for a commit that is yet to start, or for the one under way.
func (c *company) arrive(forNext bool) {
	if !forNext {
		c.aboard++
		return
	}
	if c.waiting++; c.complete != nil && c.waiting >= c.expected {
		close(c.complete)
		c.complete = nil
	}
}

// gather lets go of the mutex while it waits.
func (c *company) gather(mu *sync.Mutex) {
	if left := gatherTime - time.Since(c.lastCommit); c.waiting < c.expected && left > 0 {
		complete, timeout := make(chan struct{}), time.NewTimer(left)
		c.complete = complete
		mu.Unlock()
		select {
		case <-complete:
		case <-timeout.C:
		}
		timeout.Stop()
		mu.Lock()
		c.complete = nil
	}
	c.aboard, c.waiting = c.waiting, 0
}

func (c *company) committed() { c.expected, c.lastCommit = c.aboard+c.waiting, time.Now() }
