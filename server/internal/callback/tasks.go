package callback

import (
	"context"
	"sync"
)

// Tasks are goroutines that end together.
type Tasks struct {
	// Context ends when Stop is called.
	Context context.Context

	mu      sync.Mutex // orders Go and Stop
	stop    context.CancelFunc
	running sync.WaitGroup
}

// NewTasks makes an empty set.
func NewTasks() *Tasks {
	t := new(Tasks)
	t.Context, t.stop = context.WithCancel(context.Background())
	return t
}

// Go starts a task, unless the set has stopped.
func (t *Tasks) Go(task func(context.Context)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.Context.Err() == nil {
		t.running.Go(func() { task(t.Context) })
	}
}

// Stop ends the tasks and waits for them.
func (t *Tasks) Stop() {
	t.mu.Lock()
	t.stop()
	t.mu.Unlock()
	t.running.Wait()
}
