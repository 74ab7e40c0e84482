package rpc

// register counts a connection against its host's and the server's connection limits, and reports whether
// there was room.
func (s *Server) register(c *connection, admitted bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unregisterLocked(c)
	h := s.hostFor(c.peer, admitted)
	if len(h.connections) >= h.maxConnections && !s.evictFrom(h) ||
		s.connections >= s.config.Limits.Server.Connections && !s.evictFrom(s.hostToEvictFrom(h)) {
		return false
	}
	c.host, h.connections[c] = h, struct{}{}
	s.connections++
	return true
}

func (s *Server) unregister(c *connection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unregisterLocked(c)
}

func (s *Server) unregisterLocked(c *connection) {
	if c.host == nil {
		return
	}
	if _, registered := c.host.connections[c]; registered {
		delete(c.host.connections, c)
		s.connections--
	}
}

// hostToEvictFrom is the host that must make room for another. No client makes room for an unlisted host.
func (s *Server) hostToEvictFrom(newcomer *host) *host {
	most := s.unlisted
	if newcomer == s.unlisted || len(most.connections) > 0 {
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
		if (c.inFlight.Load() == 0 || h == s.unlisted) && (oldest == nil || c.lastActive.Load() < oldest.lastActive.Load()) {
			oldest = c
		}
	}
	if oldest != nil {
		s.unregisterLocked(oldest)
		oldest.end()
	}
	return oldest != nil
}
