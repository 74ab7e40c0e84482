package server

import (
	"fmt"
	"net/netip"
	"time"
)

// Client is what the server has seen of one address.
type Client struct {
	Addr netip.Addr
	// Protocols are the NFS versions and transports that it has used, such as "v3/tcp".
	Protocols   []string
	Connections int
	// Calls counts those of every program but the portmapper. The go-nfs core counts none.
	Calls    uint64
	LastSeen time.Time
	// Mounts are the paths that it has mounted since the server started, and not unmounted. They
	// are fit to print.
	Mounts []string
}

// Clients lists the last 1,024 admitted addresses to call, sorted by address. Unlisted hosts are left out.
func (s *Server) Clients() []Client {
	var clients []Client
	mounts := s.mounts.ByClient()
	for _, h := range s.calls.Hosts() {
		client := Client{Addr: h.Addr, Connections: h.Connections, Calls: h.Calls, LastSeen: h.LastSeen, Mounts: mounts[h.Addr]}
		for _, dialect := range h.Dialects {
			client.Protocols = append(client.Protocols, fmt.Sprintf("v%d/%s", dialect.Version, dialect.Transport))
		}
		clients = append(clients, client)
	}
	return clients
}
