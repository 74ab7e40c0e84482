// Package writeback makes writes to host files durable, and keeps a failure of that from going unseen.
package writeback

import (
	"fmt"
	"sync"
	"sync/atomic"
)

// Guard gives a failed write-back to every user of one open file. Linux reports it once, to
// whoever asks first, and never writes those pages again. So a later flush succeeds, though data is lost
// that may be another volume's.
type Guard struct {
	// flushing keeps a flush from succeeding while another holds the error and has not yet stored it.
	flushing sync.Mutex
	// WritesReport is set where a write too can take the error, as on NFS. Writes then share writing.
	WritesReport bool
	writing      sync.RWMutex
	failure      atomic.Pointer[error]
}

// Err is the failure, once there has been one.
func (g *Guard) Err() error {
	if failure := g.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

func (g *Guard) fail(cause error) {
	err := fmt.Errorf("the host lost earlier writes: %w", cause)
	g.failure.CompareAndSwap(nil, &err)
}

// Flush calls flush. Once that has failed, so does every flush and every write.
func (g *Guard) Flush(flush func() error) error {
	g.flushing.Lock()
	defer g.flushing.Unlock()
	if err := g.Err(); err != nil {
		return err
	}
	if err := flush(); err != nil {
		g.fail(err)
		return err
	}
	if g.WritesReport {
		g.writing.Lock()
		defer g.writing.Unlock()
	}
	return g.Err()
}

// Write calls write, unless earlier writes were lost.
func (g *Guard) Write(write func(p []byte, off int64) (int, error), p []byte, off int64) (int, error) {
	if err := g.Err(); err != nil {
		return 0, err
	}
	if !g.WritesReport {
		return write(p, off)
	}
	g.writing.RLock()
	defer g.writing.RUnlock()
	n, err := write(p, off)
	if isNoSpace(err) {
		g.fail(err)
	}
	return n, err
}
