package mount

import (
	"net/netip"
	"slices"
	"strings"
	"sync"

	nfs "github.com/willscott/go-nfs"

	"github.com/imgnfs/imgnfs/internal/printable"
)

// maxMounts bounds a list that is only advisory, and that clients which crash never shorten.
const maxMounts = 1024

type entry struct {
	client netip.Addr
	export string
	path   string
}

// shownPath is safe for showmount to print on another user's terminal.
func (e entry) shownPath() string {
	shown := printable.Text(e.path)
	return strings.ToValidUTF8(shown[:min(len(shown), nfs.MntPathLen)], "")
}

// Table remembers who mounted what, for DUMP.
type Table struct {
	mu      sync.Mutex // guards entries
	entries []entry
}

func (t *Table) add(e entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if slices.Contains(t.entries, e) {
		return
	}
	if len(t.entries) == maxMounts {
		t.entries = slices.Delete(t.entries, 0, 1)
	}
	t.entries = append(t.entries, e)
}

func (t *Table) remove(match func(entry) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.entries = slices.DeleteFunc(t.entries, match)
}

func (t *Table) list() []entry {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.entries)
}

// ByClient returns the mounted paths, fit to print.
func (t *Table) ByClient() map[netip.Addr][]string {
	paths := make(map[netip.Addr][]string)
	for _, e := range t.list() {
		paths[e.client] = append(paths[e.client], e.shownPath())
	}
	return paths
}
