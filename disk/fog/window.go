package fog

import (
	"sync"
	"time"

	"github.com/imgnfs/imgnfs/disk/fog/internal/regen"
	"github.com/imgnfs/imgnfs/internal/capacity"
)

// window runs transfers side by side. It opens while they are quick, to fill a long link, and closes when they
// are slow, so that none waits on a thin link for so long that it seems stalled.
type window struct {
	mu                 sync.Mutex // guards all below
	changed            sync.Cond
	running, size, max int
	err                error
}

func newWindow(file *regen.File) *window {
	const budget, first, most = 32 << 20, 8, 64
	perBlock := file.BlockSize + file.BlockSize*len(file.Stores)/file.Need
	w := &window{max: min(max(capacity.Fit(budget)/perBlock, 1), most)}
	w.size, w.changed.L = min(first, w.max), &w.mu
	return w
}

// start waits for room. It returns the first error of any transfer, and then starts no more.
func (w *window) start(transfer func() error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.running >= w.size && w.err == nil {
		w.changed.Wait()
	}
	if w.err != nil {
		return w.err
	}
	w.running++
	go func() {
		began := time.Now()
		err := transfer()
		w.finish(time.Since(began), err)
	}()
	return nil
}

func (w *window) finish(took time.Duration, err error) {
	const quick, slow = 2 * time.Second, 6 * time.Second
	w.mu.Lock()
	defer w.mu.Unlock()
	if took < quick {
		w.size = min(w.size+2, w.max)
	} else if took > slow {
		w.size = max(w.size-1, 1)
	}
	if w.running--; w.err == nil {
		w.err = err
	}
	w.changed.Broadcast()
}

func (w *window) wait() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.running > 0 {
		w.changed.Wait()
	}
	return w.err
}
