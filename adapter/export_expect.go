package adapter

import (
	"fmt"
	"sync"

	"github.com/imgnfs/imgnfs/disk"
)

var errExpected error = putOffError{fmt.Errorf("%w: the export is not open yet", disk.ErrUnavailable)}

// Expect says that an image is about to be exported under a name. While the name has none, and until done
// is called, its handles fail with [disk.ErrUnavailable] and not as stale, so that clients wait for it.
func (e *Exports) Expect(name string) (done func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.expected == nil {
		e.expected = make(map[string]int)
	}
	e.expected[name]++
	return sync.OnceFunc(func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		if e.expected[name]--; e.expected[name] == 0 {
			delete(e.expected, name)
		}
	})
}

// Expects reports whether [Exports.Expect] is in force for a name.
func (e *Exports) Expects(name string) bool {
	e.mu.RLock()
	defer e.mu.RUnlock()
	return e.expected[name] > 0
}

// findOrPutOff returns nil and no error for an export that is gone.
func (e *Exports) findOrPutOff(id exportID) (*Export, error) {
	e.mu.RLock()
	defer e.mu.RUnlock()
	if x := e.byID[id]; x != nil {
		return x, nil
	}
	// An id does not tell its name. One that has not been seen may be of any volume that is still to come.
	owner, seen := e.owners[id]
	for name := range e.expected {
		if len(e.byName[name]) == 0 && (!seen || name == owner) {
			return nil, errExpected
		}
	}
	return nil, nil
}
