package rpc

import (
	"net/netip"
	"slices"
	"sync"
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
	// holders counts the connections and datagrams that keep the host in the table.
	holders     atomic.Int64
	connections atomic.Int64
	calls       atomic.Uint64
	lastSeen    atomic.Int64
	spoke       [len(dialects)]atomic.Bool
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

type hostTable struct {
	mu     sync.Mutex // guards byAddr
	byAddr map[netip.Addr]*host
}

// hold finds or adds a host, and counts one more holder.
func (t *hostTable) hold(addr netip.Addr) *host {
	t.mu.Lock()
	defer t.mu.Unlock()
	h := t.byAddr[addr]
	if h == nil {
		if t.byAddr == nil {
			t.byAddr = make(map[netip.Addr]*host)
		}
		if len(t.byAddr) >= keptHosts {
			t.forgetOldest()
		}
		h = new(host)
		h.lastSeen.Store(time.Now().UnixNano())
		t.byAddr[addr] = h
	}
	h.holders.Add(1)
	return h
}

func (t *hostTable) forgetOldest() {
	var oldest *host
	var key netip.Addr
	for addr, h := range t.byAddr {
		if h.holders.Load() == 0 && (oldest == nil || h.lastSeen.Load() < oldest.lastSeen.Load()) {
			oldest, key = h, addr
		}
	}
	delete(t.byAddr, key)
}

// Hosts lists the admitted addresses that called most recently, in the order of the addresses.
func (s *Server) Hosts() []Host {
	s.hosts.mu.Lock()
	defer s.hosts.mu.Unlock()
	var all []Host
	for addr, h := range s.hosts.byAddr {
		seen := Host{Addr: addr, Connections: int(h.connections.Load()), Calls: h.calls.Load(), LastSeen: time.Unix(0, h.lastSeen.Load())}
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
