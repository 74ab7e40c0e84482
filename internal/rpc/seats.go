package rpc

import "time"

var epoch = time.Now()

// now is monotonic, and never zero.
func now() int64 { return int64(time.Since(epoch)) + 1 }

// seat gives a connection its place among its host's, and reports whether there was one.
func (s *Server) seat(c *connection, admitted bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.vacate(c)
	h := s.hostFor(c.peer, admitted)
	if len(h.connections) >= h.maxConnections && !s.evictFrom(h) ||
		s.connections >= s.config.Limits.Server.Connections && !s.evictFrom(s.greediest(h)) {
		return false
	}
	c.host, h.connections[c] = h, struct{}{}
	s.connections++
	return true
}

func (s *Server) unseat(c *connection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.vacate(c)
}

func (s *Server) vacate(c *connection) {
	if c.host == nil {
		return
	}
	if _, seated := c.host.connections[c]; seated {
		delete(c.host.connections, c)
		s.connections--
	}
}

// greediest is the host that must make room for another. No client makes room for a stranger.
func (s *Server) greediest(newcomer *host) *host {
	most := s.strangers
	if newcomer == s.strangers || len(most.connections) > 0 {
		return most
	}
	for _, h := range s.hosts {
		if len(h.connections) > len(most.connections) {
			most = h
		}
	}
	return most
}

// evictFrom closes a host's longest idle connection. An NFS client opens another when it needs one.
func (s *Server) evictFrom(h *host) bool {
	var oldest *connection
	for c := range h.connections {
		if (c.inFlight.Load() == 0 || h == s.strangers) && (oldest == nil || c.lastActive.Load() < oldest.lastActive.Load()) {
			oldest = c
		}
	}
	if oldest != nil {
		s.vacate(oldest)
		oldest.end()
	}
	return oldest != nil
}

// patrol closes idle and stalled connections, which spares every call its deadlines.
func (s *Server) patrol() {
	limits := &s.config.Limits
	ticker := time.NewTicker(min(limits.Idle, limits.StrangerIdle, limits.Stall, limits.StallUnderPressure) / 4)
	defer ticker.Stop()
	for {
		select {
		case <-s.closing.Done():
			return
		case <-ticker.C:
		}
		s.mu.Lock()
		stalled := s.inspect(nil, s.strangers, limits.StrangerIdle, limits.StallUnderPressure)
		for _, h := range s.hosts {
			stall := limits.Stall
			if h.budget.waiting.Load() > 0 || s.budget.waiting.Load() > 0 {
				stall = limits.StallUnderPressure
			}
			stalled = s.inspect(stalled, h, limits.Idle, stall)
		}
		s.mu.Unlock()
		for _, c := range stalled {
			s.warn(c.peer, "closed a connection: the client stopped in the middle of a call, or stopped reading replies")
			c.end()
		}
	}
}

// inspect closes a host's idle connections, and appends its stalled ones.
func (s *Server) inspect(stalled []*connection, h *host, idle, stall time.Duration) []*connection {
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
