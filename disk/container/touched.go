package container

import (
	"sync"
	"time"
)

const (
	// fewFiles is the most that are all checked every time. That covers any chain of single files.
	fewFiles = 32
	// sweepInterval is how often the stamps of more files are compared.
	sweepInterval = 250 * time.Millisecond
)

// touchedFiles spares a split disk's hundreds of extents a system call each for every check, and one each of the
// host's few queues of notifications. A read still checks the file that it reads.
type touchedFiles struct {
	mu    sync.Mutex // guards all below
	swept time.Time
	found []input
}

// toCheck returns the inputs that may have changed.
func (d *Disk) toCheck() []input {
	if len(d.inputs) <= fewFiles {
		return d.inputs
	}
	t := &d.touched
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.swept) >= sweepInterval {
		t.found = nil
		for i, in := range d.inputs {
			if file, onHost := in.(*hostFile); i == 0 || !onHost || file.changed() {
				t.found = append(t.found, in)
			}
		}
		t.swept = time.Now()
	}
	return t.found
}
