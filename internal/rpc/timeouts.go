package rpc

import "time"

var epoch = time.Now()

// now is monotonic, and never zero.
func now() int64 { return int64(time.Since(epoch)) + 1 }

// enforceTimeouts closes idle and stalled connections, which spares every call its deadlines.
func (s *Server) enforceTimeouts() {
	limits := &s.config.Limits
	ticker := time.NewTicker(min(limits.Idle, limits.UnlistedIdle, limits.Stall, limits.StallUnderPressure) / 4)
	defer ticker.Stop()
	for {
		select {
		case <-s.closing.Done():
			return
		case <-ticker.C:
		}
		s.mu.Lock()
		stalled := s.checkTimeouts(nil, s.unlisted, limits.UnlistedIdle, limits.StallUnderPressure)
		for _, h := range s.hosts {
			stall := limits.Stall
			if h.budget.waiting.Load() > 0 || s.budget.waiting.Load() > 0 {
				stall = limits.StallUnderPressure
			}
			stalled = s.checkTimeouts(stalled, h, limits.Idle, stall)
		}
		s.mu.Unlock()
		for _, c := range stalled {
			s.warn(c.peer, "closed a connection: the client stopped in the middle of a call, or stopped reading replies")
			c.end()
		}
	}
}

// checkTimeouts closes a host's idle connections, and appends its stalled ones.
func (s *Server) checkTimeouts(stalled []*connection, h *host, idle, stall time.Duration) []*connection {
	exceeds := func(since int64, limit time.Duration) bool { return since != 0 && time.Duration(now()-since) > limit }
	for c := range h.connections {
		switch {
		case exceeds(c.receivingSince.Load(), stall) || exceeds(c.sendingSince.Load(), stall):
			stalled = append(stalled, c)
		case c.inFlight.Load() == 0 && !c.diverted.Load() && exceeds(c.lastActive.Load(), idle):
			c.end()
		}
	}
	return stalled
}
