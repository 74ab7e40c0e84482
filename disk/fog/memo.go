package fog

import (
	"container/list"
	"sync"

	"github.com/imgnfs/imgnfs/disk/fog/internal/coding"
)

// memo keeps the plain blocks that were last used in memory, and loads each once however many want it.
type memo struct {
	mu      sync.Mutex // guards all below
	room    int
	entries map[coding.ID]*memoEntry
	// recent has the loaded entries' IDs, the last used first.
	recent list.List
}

type memoEntry struct {
	loaded chan struct{}
	bytes  []byte
	err    error
	place  *list.Element
}

func newMemo(budget int) *memo { return &memo{room: budget, entries: map[coding.ID]*memoEntry{}} }

// get returns bytes that are shared. A failure is not kept.
func (m *memo) get(id coding.ID, load func() ([]byte, error)) ([]byte, error) {
	m.mu.Lock()
	e, known := m.entries[id]
	if !known {
		e = &memoEntry{loaded: make(chan struct{})}
		m.entries[id] = e
	} else if e.place != nil {
		m.recent.MoveToFront(e.place)
	}
	m.mu.Unlock()
	if !known {
		e.bytes, e.err = load()
		m.keep(id, e)
		close(e.loaded)
	}
	<-e.loaded
	return e.bytes, e.err
}

func (m *memo) keep(id coding.ID, e *memoEntry) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if e.err != nil {
		delete(m.entries, id)
		return
	}
	e.place = m.recent.PushFront(id)
	for m.room -= len(e.bytes); m.room < 0; {
		oldest := m.recent.Remove(m.recent.Back()).(coding.ID)
		m.room += len(m.entries[oldest].bytes)
		delete(m.entries, oldest)
	}
}
