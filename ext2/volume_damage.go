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
	// maxCached bounds each table of findings about directories.
	maxCached = 1 << 14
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
	soundIndex refCache[bool]
	// lostNames says why a listing of a directory is incomplete.
	lostNames refCache[error]
}

func (f *findings) note(err error) {
	if corrupt, ok := errors.AsType[*volume.CorruptError](err); ok {
		f.first.CompareAndSwap(nil, corrupt)
	}
}

// refCache is a bounded table of facts that can be found out again.
type refCache[T any] struct {
	mu     sync.RWMutex // guards values
	values map[volume.Ref]T
}

func (m *refCache[T]) get(node volume.Ref) (value T, known bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	value, known = m.values[node]
	return value, known
}

func (m *refCache[T]) put(node volume.Ref, value T) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.values == nil || len(m.values) >= maxCached {
		m.values = make(map[volume.Ref]T)
	}
	m.values[node] = value
}
