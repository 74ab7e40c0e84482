// Package nsm is the Network Status Monitor (X/Open XNFS, chapter 11). It frees the locks of a client
// that has restarted, and has clients reclaim theirs when the server has.
package nsm

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/server/internal/auth"
	"github.com/imgnfs/imgnfs/server/internal/callback"
	"github.com/imgnfs/imgnfs/server/internal/locks"
)

const (
	maxClients           = 1024
	maxClientsPerAddress = 64
	// keepIdle is how long a client with no locks stays listed, so that a busy one costs no writes.
	keepIdle = time.Minute
)

// State counts a host's starts. It is odd, or zero if unknown.
type State int32

// Config is what a monitor needs.
type Config struct {
	// File keeps the list of clients. With none, nobody is told of a restart.
	File   string
	Grace  time.Duration
	Table  *locks.Table
	Auth   *auth.Authorizer
	Dialer *callback.Dialer
	Tasks  *callback.Tasks
	Logger *slog.Logger
}

// Monitor knows the clients that hold locks.
type Monitor struct {
	Config
	// MissesNotices is set if clients' notices go to another monitor on this host.
	MissesNotices atomic.Bool

	state     State
	graceEnds time.Time
	// former are the clients that may reclaim. The list does not change.
	former []link
	relay  relay

	mu      sync.Mutex // guards all below, and is held while the file is written
	clients map[watched]*lastContact
	saved   []link
	// unsaved is set while the file cannot be written.
	unsaved bool
}

// watched is a client, and the address by which it knows the server.
type watched struct {
	locks.Client
	local netip.Addr
}

type lastContact struct {
	state        State
	seen, probed time.Time
	// learning is set once the client has been asked for a state that its calls left out.
	learning bool
}

// New reads the file, and starts a grace period if it lists any client.
func New(config Config) *Monitor {
	m := &Monitor{Config: config, clients: make(map[watched]*lastContact)}
	var last record
	if m.File != "" {
		var err error
		if last, err = load(m.File); err != nil {
			m.Logger.Warn("ignoring the list of clients with locks, so they are not asked to reclaim them", "file", m.File, "error", err)
		}
	}
	// Without a file, the clock gives a number that clients are unlikely to have seen.
	if m.state = last.State + 2; last.State == 0 || last.State == math.MaxInt32 {
		m.state = State(time.Now().Unix()/60) | 1
	}
	if m.former = last.Clients; len(m.former) > 0 {
		m.graceEnds = time.Now().Add(m.Grace)
		m.store()
	}
	return m
}

// Start tells the former clients of the restart. They must be able to find the server by now.
func (m *Monitor) Start() {
	if m.InGrace() {
		m.Logger.Info("new locks must wait while clients reclaim theirs", "clients", len(m.former), "grace", m.Grace)
	}
	for _, l := range m.former {
		if m.Auth.Lists(l.Client, auth.AnyExport) {
			m.Tasks.Go(func(ctx context.Context) { m.announce(ctx, l) })
		}
	}
	m.Tasks.Go(func(ctx context.Context) {
		for pause := max(time.Until(m.graceEnds), 0); ; pause = keepIdle {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pause):
				m.sweep(keepIdle)
			}
		}
	})
}

// Close leaves only the clients that hold locks in the file, so that the next start may need no grace.
func (m *Monitor) Close() { m.sweep(0) }

// InGrace reports whether only reclaims are granted.
func (m *Monitor) InGrace() bool { return time.Now().Before(m.graceEnds) }

// MayReclaim reports whether an address may have held locks before the restart, and is in time.
func (m *Monitor) MayReclaim(address netip.Addr) bool {
	return m.InGrace() && slices.ContainsFunc(m.former, func(l link) bool { return l.Client == address })
}

// Watch lists the owner's client before it gets a lock, and reports whether there was room. A higher
// state number than before means that the client has restarted, and its notice is lost or late.
func (m *Monitor) Watch(owner locks.Owner, state State) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	key := watched{owner.Client, owner.Local}
	if m.clients[key] == nil || m.clients[key].state != state {
		m.restarted(owner.Client, state, func(old State) bool { return old != 0 && old < state })
	}
	if m.clients[key] == nil {
		if !m.hasRoom(owner.Addr) {
			return false
		}
		m.clients[key] = new(lastContact)
		m.store()
	}
	seen := m.clients[key]
	seen.state, seen.seen = cmp.Or(seen.state, state), time.Now()
	return true
}

func (m *Monitor) hasRoom(address netip.Addr) bool {
	neighbours := 0
	for key := range m.clients {
		if key.Addr == address {
			neighbours++
		}
	}
	return len(m.clients) < maxClients && neighbours < maxClientsPerAddress
}

// restarted frees a client's locks if they are from an outdated state. The caller holds mu.
func (m *Monitor) restarted(client locks.Client, state State, outdated func(State) bool) {
	found := false
	for key, seen := range m.clients {
		if key.Client == client && outdated(seen.state) {
			seen.state, found = state, true
		}
	}
	if found {
		m.Table.Release(func(c locks.Client, _ locks.File) bool { return c == client })
	}
}

// sweep forgets the clients that have no locks and have been idle.
func (m *Monitor) sweep(idle time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	busy := make(map[locks.Client]bool)
	for _, e := range m.Table.List() {
		busy[e.Client] = true
	}
	for key, seen := range m.clients {
		if !busy[key.Client] && time.Since(seen.seen) >= idle {
			delete(m.clients, key)
		}
	}
	m.store()
}

// store writes the file if the list has changed. Locks are granted even if that fails. The caller holds mu.
func (m *Monitor) store() {
	links := []link{}
	if m.InGrace() {
		links = append(links, m.former...)
	}
	for key := range m.clients {
		links = append(links, link{key.Addr, key.local})
	}
	slices.SortFunc(links, func(a, b link) int { return cmp.Or(a.Client.Compare(b.Client), a.Server.Compare(b.Server)) })
	links = slices.Compact(links)
	// Until the first write, saved is nil and the file has the former clients.
	if m.File == "" || slices.Equal(links, m.saved) && (m.saved != nil || len(m.former) == 0) {
		return
	}
	err := save(m.File, record{formatVersion, m.state, links})
	if err == nil {
		m.saved = links
	} else if !m.unsaved {
		m.Logger.Warn("locks will not survive a restart, because the list of clients cannot be written", "file", m.File, "error", err)
	}
	m.unsaved = err != nil
}
