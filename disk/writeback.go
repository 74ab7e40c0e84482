package disk

import (
	"fmt"
	"sync"
	"sync/atomic"
)

// writeBackGuard gives a failed write-back to every user of one open file. Linux reports it once, to
// whoever asks first, and never writes those pages again. So a later flush succeeds, though data is lost
// that may be another volume's.
type writeBackGuard struct {
	// flushing keeps a flush from succeeding while another holds the error and has not yet stored it.
	flushing sync.Mutex
	// writesReport is set where a write too can take the error, as on NFS. Writes then share writing.
	writesReport bool
	writing      sync.RWMutex
	failure      atomic.Pointer[error]
}

func (g *writeBackGuard) err() error {
	if failure := g.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

func (g *writeBackGuard) fail(cause error) {
	err := fmt.Errorf("the host lost earlier writes: %w", cause)
	g.failure.CompareAndSwap(nil, &err)
}

func (g *writeBackGuard) flush(flush func() error) error {
	g.flushing.Lock()
	defer g.flushing.Unlock()
	if err := g.err(); err != nil {
		return err
	}
	if err := flush(); err != nil {
		g.fail(err)
		return err
	}
	if g.writesReport {
		g.writing.Lock()
		defer g.writing.Unlock()
	}
	return g.err()
}

func (g *writeBackGuard) write(write func(p []byte, off int64) (int, error), p []byte, off int64) (int, error) {
	if err := g.err(); err != nil {
		return 0, err
	}
	if !g.writesReport {
		return write(p, off)
	}
	g.writing.RLock()
	defer g.writing.RUnlock()
	n, err := write(p, off)
	if isLackOfRoom(err) {
		g.fail(err)
	}
	return n, err
}
