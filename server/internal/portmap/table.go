package portmap

import (
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/internal/rpc"
)

// maxGuests bounds what other programs on this host may register.
const maxGuests = 128

// table holds the server's own mappings, which nobody can change, and those of local programs. The
// kernel's lock manager and rpc.statd need to register before a local mount works.
type table struct {
	own []Mapping

	mu     sync.Mutex // guards guests
	guests []Mapping
}

func (t *table) list() []Mapping {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Concat(t.own, t.guests)
}

func (t *table) set(m Mapping) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if m.Transport == "" || !m.Addr.IsValid() || len(t.guests) == maxGuests || slices.ContainsFunc(t.guests, m.sameService) ||
		slices.ContainsFunc(t.own, func(own Mapping) bool { return own.Program == m.Program }) {
		return false
	}
	t.guests = append(t.guests, m)
	return true
}

// unset removes a version on one network, or on all if netID is empty.
func (t *table) unset(program rpc.Program, version rpc.Version, netID string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	before := len(t.guests)
	t.guests = slices.DeleteFunc(t.guests, func(m Mapping) bool {
		return m.Program == program && m.Version == version && (netID == "" || m.netID() == netID)
	})
	return len(t.guests) < before
}

// find prefers the version asked for. Any other tells the client, by PROG_MISMATCH, which there are.
func (t *table) find(want Mapping) (best Mapping, found bool) {
	for _, m := range t.list() {
		if m.sameService(want) {
			return m, true
		}
		if m.Program == want.Program && m.netID() == want.netID() {
			best, found = m, true
		}
	}
	return best, found
}
