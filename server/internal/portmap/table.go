package portmap

import (
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/internal/rpc"
	"github.com/imgnfs/imgnfs/internal/rpcbind"
)

// maxRegistrations bounds what other programs on this host may register.
const maxRegistrations = 128

// Registrations are the mappings of other programs on this host. The zero value is empty.
type Registrations struct {
	mu       sync.Mutex // guards mappings
	mappings []rpcbind.Mapping
}

// Port finds a registered program, also one that a program of the server's own hides from clients.
func (g *Registrations) Port(want rpcbind.Mapping) (uint16, bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if i := slices.IndexFunc(g.mappings, want.SameService); i >= 0 {
		return g.mappings[i].Addr.Port(), true
	}
	return 0, false
}

// HasMonitor reports whether the host runs a status monitor of its own.
func (g *Registrations) HasMonitor() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.ContainsFunc(g.mappings, isMonitor)
}

func isMonitor(m rpcbind.Mapping) bool { return m.Program == rpc.StatusMonitor }

// table holds the server's own mappings, which nobody can change, and the registered ones.
type table struct {
	own           []rpcbind.Mapping
	registrations *Registrations
}

func (t *table) owns(m rpcbind.Mapping) bool {
	return slices.ContainsFunc(t.own, func(own rpcbind.Mapping) bool { return own.Program == m.Program })
}

// list puts the host's own status monitor, which its other mounts depend on, in place of the server's.
func (t *table) list() []rpcbind.Mapping {
	t.registrations.mu.Lock()
	defer t.registrations.mu.Unlock()
	own, registrations := slices.Clone(t.own), slices.Clone(t.registrations.mappings)
	if slices.ContainsFunc(registrations, isMonitor) {
		own = slices.DeleteFunc(own, isMonitor)
	}
	return append(own, slices.DeleteFunc(registrations, func(m rpcbind.Mapping) bool { return t.owns(m) && !isMonitor(m) })...)
}

// set takes a lock manager even though the server's own hides it: Linux refuses to mount unless its
// own can register.
func (t *table) set(m rpcbind.Mapping) bool {
	g := t.registrations
	g.mu.Lock()
	defer g.mu.Unlock()
	if m.Transport == "" || !m.Addr.IsValid() || len(g.mappings) == maxRegistrations || slices.ContainsFunc(g.mappings, m.SameService) ||
		t.owns(m) && m.Program != rpc.LockManager && !isMonitor(m) {
		return false
	}
	g.mappings = append(g.mappings, m)
	return true
}

// unset removes a version on one network, or on all if netID is empty.
func (t *table) unset(program rpc.Program, version rpc.Version, netID string) bool {
	g := t.registrations
	g.mu.Lock()
	defer g.mu.Unlock()
	before := len(g.mappings)
	g.mappings = slices.DeleteFunc(g.mappings, func(m rpcbind.Mapping) bool {
		return m.Program == program && m.Version == version && (netID == "" || m.NetID() == netID)
	})
	return len(g.mappings) < before
}

// find prefers the version asked for. Any other tells the client, by PROG_MISMATCH, which there are.
func (t *table) find(want rpcbind.Mapping) (best rpcbind.Mapping, found bool) {
	for _, m := range t.list() {
		if m.SameService(want) {
			return m, true
		}
		if m.Program == want.Program && m.NetID() == want.NetID() {
			best, found = m, true
		}
	}
	return best, found
}
