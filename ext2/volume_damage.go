package ext2

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/disk"
	"github.com/imgnfs/imgnfs/volume"
)

const (
	wrongChecksum = "wrong checksum"
	// maxLosses is how many unreadable pieces a walk steps over before it gives up.
	maxLosses = 1024
	// maxRemembered bounds each table of findings about directories.
	maxRemembered = 1 << 14
)

// isLoss reports whether a piece of the volume is damaged or missing for good, so that a walk may
// go round it. A failed read is no loss: it might work next time.
func isLoss(err error) bool {
	_, corrupt := errors.AsType[*volume.CorruptError](err)
	return corrupt || errors.Is(err, disk.ErrCutOff) || errors.Is(err, disk.ErrOutside)
}

// findings is what reading has revealed about the volume's health.
type findings struct {
	// first is the earliest damage that was worked around, and so may have reached no caller.
	first atomic.Pointer[volume.CorruptError]
	// soundIndex says whether a directory's index leads to all of its names.
	soundIndex memo[bool]
	// lostNames says why a listing of a directory is incomplete.
	lostNames memo[error]
}

func (f *findings) note(err error) {
	if corrupt, ok := errors.AsType[*volume.CorruptError](err); ok {
		f.first.CompareAndSwap(nil, corrupt)
	}
}

// memo is a bounded table of facts that can be found out again.
type memo[T any] struct {
	mu    sync.RWMutex // guards facts
	facts map[volume.Ref]T
}

func (m *memo[T]) get(node volume.Ref) (fact T, known bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	fact, known = m.facts[node]
	return fact, known
}

func (m *memo[T]) put(node volume.Ref, fact T) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.facts == nil || len(m.facts) >= maxRemembered {
		m.facts = make(map[volume.Ref]T)
	}
	m.facts[node] = fact
}
