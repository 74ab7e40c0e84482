package tree

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/imgnfs/imgnfs/fat/internal/heap"
	"github.com/imgnfs/imgnfs/volume"
)

// maxParents keeps the map within about 64 MiB.
const maxParents = 1 << 21

// parents stands in for the ".." that exFAT lacks. It learns each directory's parent on the way down,
// and searches the tree for a directory that a handle from an earlier run names.
type parents struct {
	// searching is held through a search, and is taken before mu.
	searching sync.Mutex
	// searched counts the slots that searches have read. Only directories that share clusters can have
	// more than the volume, and reading them all could take quadratic time. It is guarded by searching.
	searched int64

	mu    sync.Mutex // guards all below
	known map[directoryID]directoryID
	// unexplored lists the known directories whose subdirectories may not be, oldest first.
	unexplored []directoryID
}

func (p *parents) reset() {
	p.known, p.unexplored, p.searched = map[directoryID]directoryID{}, []directoryID{rootID}, 0
}

func (p *parents) of(id directoryID) directoryID {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.known[id]
}

// claim keeps the first parent that is claimed for a directory.
func (p *parents) claim(id, parent directoryID) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.known[id] != noID {
		return nil
	}
	if len(p.known) >= maxParents {
		return &volume.UnsupportedError{What: fmt.Sprintf("exFAT with more than %d directories", maxParents)}
	}
	p.known[id], p.unexplored = parent, append(p.unexplored, id)
	return nil
}

// next returns the directory to explore, or noID if the wanted one is known or cannot be found.
func (p *parents) next(wanted directoryID) directoryID {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.known[wanted] != noID || len(p.unexplored) == 0 {
		return noID
	}
	return p.unexplored[0]
}

func (p *parents) explored() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unexplored = p.unexplored[1:]
}

// searchFor goes on from where the last search stopped, so all searches together read the tree once.
func (v *Volume) searchFor(wanted directoryID) error {
	p := &v.parents
	if p.next(wanted) == noID {
		return nil
	}
	p.searching.Lock()
	defer p.searching.Unlock()
	for id := p.next(wanted); id != noID && p.searched <= v.heap.Data().Size/EntrySize; id = p.next(wanted) {
		if err := v.explore(id); err != nil && !errors.Is(err, errDetached) && !IsDamage(err) {
			return err
		}
		p.explored()
	}
	return nil
}

func (v *Volume) explore(id directoryID) error {
	d, err := v.verifyAncestry(id)
	if err != nil {
		return err
	}
	v.parents.searched += int64(d.used)
	for _, sub := range slices.Sorted(maps.Keys(d.subdirectories)) {
		if !v.canBeSubdirectory(heap.Cluster(sub)) {
			continue
		}
		if err := v.parents.claim(sub, id); err != nil {
			return err
		}
	}
	return nil
}
