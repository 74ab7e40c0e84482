package nlm

import (
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/server/internal/locks"
)

// orderPatience bounds the wait for a LOCK whose disk hangs.
const orderPatience = 10 * time.Second

// order keeps a CANCEL or an UNLOCK behind its owner's LOCK, which may be waiting for a disk. An
// interrupted client sends them without waiting, and would never learn of a lock granted after them.
type order struct {
	mu sync.Mutex // guards running
	// running has a channel for each LOCK in progress, which is closed at its end.
	running map[*request]chan struct{}
}

func (o *order) begin(lock *request) (end func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.running == nil {
		o.running = make(map[*request]chan struct{})
	}
	o.running[lock] = make(chan struct{})
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		close(o.running[lock])
		delete(o.running, lock)
	}
}

// awaitLocks waits for the LOCKs that an owner has in progress on a file.
func (o *order) awaitLocks(owner locks.Owner, file locks.FileKey) error {
	var ends []chan struct{}
	o.mu.Lock()
	for r, end := range o.running {
		if r.lock.Owner == owner && r.key == file {
			ends = append(ends, end)
		}
	}
	o.mu.Unlock()
	tooLate := time.After(orderPatience)
	for _, end := range ends {
		select {
		case <-end:
		case <-tooLate:
			return errBusy
		}
	}
	return nil
}
