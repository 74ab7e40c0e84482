package fog

import (
	"container/list"
	"sync"
	"time"
)

const (
	// probeInterval is how often a store that is not among the fastest gets a chance to show that it is.
	probeInterval = 5 * time.Second
	// faultCost is what a store that always fails seems to take.
	faultCost = 10 * time.Second
	// A request is hedged after about twice its store's usual time, within these bounds.
	leastPatience, mostPatience = 50 * time.Millisecond, 2 * time.Second
	// maxPending bounds what a store that hangs can tie up.
	maxPending = 128
)

// pace is how a store has been answering reads.
type pace struct {
	mu sync.Mutex // guards all below
	// mean and deviation are smoothed as in RFC 6298. They are zero until the first good answer.
	mean, deviation time.Duration
	// unqueued is the mean of times that were divided by their crowding.
	unqueued time.Duration
	// faults is from 0, if answers have been good of late, to 1.
	faults          float64
	asked, answered time.Time
	// pending has the times at which requests began, oldest first.
	pending list.List
}

// cost is how long the next request is likely to take. A stall shows at once, in the age of the oldest request.
//
// A near store's time under load is mostly our own queue. Were that held against it, a burst would spill onto the slow link.
func (p *pace) cost(isNear bool) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	cost, waited := p.mean, time.Duration(0)
	if oldest := p.pending.Front(); oldest != nil {
		if waited = time.Since(oldest.Value.(time.Time)); p.mean == 0 {
			waited += mostPatience
		}
	}
	if isNear {
		cost, waited = p.unqueued, waited/p.crowding()
	}
	cost = max(cost, waited)
	return cost + time.Duration(p.faults*float64(faultCost))
}

// crowding is about how many times longer a request takes for the others that wait. It needs the mutex.
func (p *pace) crowding() time.Duration { return time.Duration(1 + p.pending.Len()/4) }

func (p *pace) probeIsDue() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.pending.Len() == 0 && time.Since(p.asked) > probeInterval
}

// begin returns nil if too many requests wait already.
func (p *pace) begin() (end func(good bool)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.pending.Len() >= maxPending {
		return nil
	}
	p.asked = time.Now()
	request := p.pending.PushBack(p.asked)
	crowding := p.crowding()
	return func(good bool) {
		p.mu.Lock()
		defer p.mu.Unlock()
		took := time.Since(p.pending.Remove(request).(time.Time))
		if !good {
			p.faults = (1 + p.faults) / 2
			return
		}
		if p.mean == 0 {
			p.mean, p.unqueued = max(took, 1), max(took/crowding, 1)
		}
		p.unqueued += (took/crowding - p.unqueued) / 4
		p.deviation += ((took - p.mean).Abs() - p.deviation) / 4
		p.mean += (took - p.mean) / 4
		p.faults, p.answered = p.faults/16, time.Now()
	}
}

// overdue reports whether a request should be hedged. While the store answers others, it is more likely
// that the link is full, and a hedge would only add to that.
func (p *pace) overdue(began time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	patience := mostPatience
	if p.mean != 0 {
		patience = min(max(2*p.mean+2*p.deviation, leastPatience), mostPatience)
	}
	waited := time.Since(began)
	return waited > patience && time.Since(p.answered) > patience || waited > time.Second+4*max(patience, p.mean)
}

// hedges bounds how many blocks are hedged at once. When every request is late because the link is full, hedges
// lose and stay few. When one store is at fault they win, and double with each round.
type hedges struct {
	mu           sync.Mutex // guards the others
	running, won int
}

func (h *hedges) begin() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.running > h.won {
		return false
	}
	h.running++
	return true
}

func (h *hedges) end(won bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.running--; won {
		h.won = min(h.won+1, maxPending)
	} else {
		h.won = 0
	}
}
