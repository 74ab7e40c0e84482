package disk

import (
	"sync"
	"time"
)

// A commit waits for more writers for a part of the time that the last one took, within these bounds.
const (
	minGroupCommitDelay, maxGroupCommitDelay = 500 * time.Microsecond, 5 * time.Millisecond
	groupCommitDelayDivisor                  = 4
)

// groupCommitDelay holds a commit back until as many writers wait for it as were busy during the last one.
// Each of those will be back with its next change in less time than a flush takes, and would otherwise
// wait for two. A lone writer never waits. The journal's mutex guards it.
type groupCommitDelay struct {
	// waiting is for the next commit, and inFlight for the one under way.
	waiting, inFlight int
	expected          int
	// The last commit ran from started to lastCommit.
	started, lastCommit time.Time
	// complete is set while a commit waits, and closed when it need not.
	complete chan struct{}
}

// addWaiter counts a writer who waits for a commit that is yet to start, or for the one under way.
func (c *groupCommitDelay) addWaiter(forNext bool) {
	if !forNext {
		c.inFlight++
		return
	}
	if c.waiting++; c.complete != nil && c.waiting >= c.expected {
		close(c.complete)
		c.complete = nil
	}
}

// wait lets go of the mutex while it waits.
func (c *groupCommitDelay) wait(mu *sync.Mutex) {
	longest := min(max(c.lastCommit.Sub(c.started)/groupCommitDelayDivisor, minGroupCommitDelay), maxGroupCommitDelay)
	if left := longest - time.Since(c.lastCommit); c.waiting < c.expected && left > 0 {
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
	c.inFlight, c.waiting, c.started = c.waiting, 0, time.Now()
}

func (c *groupCommitDelay) committed() { c.expected, c.lastCommit = c.inFlight+c.waiting, time.Now() }
