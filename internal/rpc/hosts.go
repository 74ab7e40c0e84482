package rpc

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"
)

// keptHosts is how many addresses are remembered, unless more are being served at once.
const keptHosts = 1024

// Dialect is a version of NFS on a transport.
type Dialect struct {
	Version   Version
	Transport Transport
}

var dialects = [...]Dialect{{2, TCP}, {2, UDP}, {3, TCP}, {3, UDP}}

// Host is what the server has seen of one admitted address.
type Host struct {
	Addr        netip.Addr
	Dialects    []Dialect
	Connections int
	Calls       uint64
	LastSeen    time.Time
}

type host struct {
	// datagrams is the budget that stands for a connection's.
	budget, datagrams *budget
	connections       map[*connection]struct{}
	maxConnections    int

	datagramsInFlight atomic.Int32
	calls             atomic.Uint64
	lastSeen          atomic.Int64
	spoke             [len(dialects)]atomic.Bool
}

func (s *Server) newHost(share Share) *host {
	h := &host{
		budget: newBudget(share), datagrams: newBudget(s.config.Limits.Socket),
		connections: make(map[*connection]struct{}), maxConnections: share.Connections,
	}
	h.lastSeen.Store(time.Now().UnixNano())
	return h
}

func (h *host) note(c *Call, served bool, now time.Time) {
	h.calls.Add(1)
	h.lastSeen.Store(now.UnixNano())
	if served && c.Program == NFS {
		if i := slices.Index(dialects[:], Dialect{c.Version, c.Peer.Transport}); i >= 0 && !h.spoke[i].Load() {
			h.spoke[i].Store(true)
		}
	}
}

// hostFor finds or adds a host. The caller holds mu.
func (s *Server) hostFor(peer *Peer, admitted bool) *host {
	if !admitted {
		return s.unlisted
	}
	h := s.hosts[peer.Addr.Addr()]
	if h == nil {
		if len(s.hosts) >= keptHosts {
			s.forgetOldestHost()
		}
		h = s.newHost(s.config.Limits.Host)
		s.hosts[peer.Addr.Addr()] = h
	}
	return h
}

func (s *Server) forgetOldestHost() {
	var oldest *host
	var key netip.Addr
	for addr, h := range s.hosts {
		if len(h.connections) == 0 && h.datagramsInFlight.Load() == 0 && (oldest == nil || h.lastSeen.Load() < oldest.lastSeen.Load()) {
			oldest, key = h, addr
		}
	}
	delete(s.hosts, key)
}

// Hosts lists the admitted addresses that called most recently, in the order of the addresses.
func (s *Server) Hosts() []Host {
	s.mu.Lock()
	defer s.mu.Unlock()
	var all []Host
	for addr, h := range s.hosts {
		seen := Host{Addr: addr, Connections: len(h.connections), Calls: h.calls.Load(), LastSeen: time.Unix(0, h.lastSeen.Load())}
		for i, dialect := range dialects {
			if h.spoke[i].Load() {
				seen.Dialects = append(seen.Dialects, dialect)
			}
		}
		all = append(all, seen)
	}
	slices.SortFunc(all, func(a, b Host) int { return a.Addr.Compare(b.Addr) })
	return all
}
