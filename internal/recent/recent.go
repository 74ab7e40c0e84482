// Package recent lets a monitor ask a question of something that may hang, without hanging itself.
package recent

import (
	"sync"
	"time"
)

// Value is the latest answer to a question. The zero value has none.
type Value[T any] struct {
	mu     sync.Mutex // guards all below
	last   T
	asking chan struct{}
	since  time.Time
}

// Get asks in the background, and waits until that has taken as long as patience. After that it returns
// the last answer, and false. One question is open at a time, so a hung source holds one goroutine and
// delays only the first caller.
func (v *Value[T]) Get(ask func() T, patience time.Duration) (answer T, fresh bool) {
	v.mu.Lock()
	if v.asking == nil {
		v.asking, v.since = make(chan struct{}), time.Now()
		go v.record(ask)
	}
	answered, timeout := v.asking, time.NewTimer(patience-time.Since(v.since))
	v.mu.Unlock()
	defer timeout.Stop()

	select {
	case <-answered:
		fresh = true
	case <-timeout.C:
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.last, fresh
}

func (v *Value[T]) record(ask func() T) {
	answer := ask()
	v.mu.Lock()
	defer v.mu.Unlock()
	close(v.asking)
	v.last, v.asking = answer, nil
}
