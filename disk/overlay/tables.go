package overlay

import (
	"io"
	"maps"
	"sync"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

// Pages are 512 bytes, and each maps nearly 8 MiB of the disk.
const (
	maxCleanPages = 8192
	maxDirtyPages = 2048
)

// tables maps the disk's clusters to slots. Pages are keyed by their offset in the file, and are
// replaced, never changed.
type tables struct {
	file io.ReaderAt

	mu sync.Mutex // guards all below
	// dirty pages are newer than the file's, and stay until they are flushed.
	dirty, clean map[int64]*page
}

func newTables(file io.ReaderAt) *tables {
	return &tables{file: file, dirty: map[int64]*page{}, clean: map[int64]*page{}}
}

func pageOffset(table slot, index int64) int64 { return table.offset() + index/pageEntries*sectorSize }

// find returns a cluster's leaf table and its slot. Both may be absent.
func (t *tables) find(cluster int64) (leaf, data slot, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if leaf, err = t.get(rootSlot, cluster/tableEntries); leaf != absent {
		data, err = t.get(leaf, cluster%tableEntries)
	}
	return leaf, data, err
}

func (t *tables) get(table slot, index int64) (slot, error) {
	p, err := t.page(pageOffset(table, index))
	if err != nil {
		return absent, err
	}
	return p[index%pageEntries], nil
}

// set points an entry at a slot that has been written.
func (t *tables) set(table slot, index int64, entry slot) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	at := pageOffset(table, index)
	old, err := t.page(at)
	if err != nil {
		return err
	}
	changed := *old
	changed[index%pageEntries] = entry
	t.dirty[at] = &changed
	delete(t.clean, at)
	return nil
}

func (t *tables) page(at int64) (*page, error) {
	if p := t.dirty[at]; p != nil {
		return p, nil
	}
	if p := t.clean[at]; p != nil {
		return p, nil
	}
	p, sector := new(page), make([]byte, sectorSize)
	err := sparse.ReadFull(t.file, sector, at)
	if err == nil {
		err = p.decode(sector, at)
	}
	if err != nil {
		return nil, err
	}
	if len(t.clean) >= maxCleanPages {
		for anyone := range t.clean {
			delete(t.clean, anyone)
			break
		}
	}
	t.clean[at] = p
	return p, nil
}

func (t *tables) needsFlush() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.dirty) >= maxDirtyPages
}

func (t *tables) unflushed() map[int64]*page {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.dirty)
}

// flushed lets go of the pages that have not been replaced since.
func (t *tables) flushed(pages map[int64]*page) {
	t.mu.Lock()
	defer t.mu.Unlock()
	maps.DeleteFunc(t.dirty, func(at int64, p *page) bool { return pages[at] == p })
}
