package server

// WithClientPortmapPort makes the server look for clients' portmappers on another port than 111.
func (c Config) WithClientPortmapPort(port uint16) Config {
	c.clientPortmapPort = port
	return c
}

// IgnoreNotices acts as if the host had a status monitor of its own.
func (s *Server) IgnoreNotices() { s.monitor.MissesNotices.Store(true) }
