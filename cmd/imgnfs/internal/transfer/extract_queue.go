package transfer

import "sync"

// A batch ends at either limit. It is long enough that two writers seldom meet in one folder, or in one
// compressed block, and short enough that they end together.
const (
	batchItems = 128
	batchBytes = 4 << 20
)

// batch is a run of items that one writer goes through.
type batch struct {
	items []*item
	bytes int64
	// passed is closed once that writer is done with them.
	passed chan struct{}
}

// queue hands out the items of a survey in batches, while that goes on.
type queue struct {
	// filling is the survey's own.
	filling *batch

	mu      sync.Mutex // guards all below, until closed; then only taken changes
	grown   sync.Cond
	batches []*batch
	taken   int
	closed  bool
}

func newQueue() *queue {
	q := &queue{}
	q.grown.L = &q.mu
	return q
}

// add reports whether the item follows a full batch, which can now be taken.
func (q *queue) add(it *item) (afterFull bool) {
	if b := q.filling; b != nil && (len(b.items) == batchItems || b.bytes >= batchBytes) {
		q.release(false)
		afterFull = true
	}
	if q.filling == nil {
		q.filling = &batch{items: make([]*item, 0, batchItems), passed: make(chan struct{})}
	}
	q.filling.items = append(q.filling.items, it)
	q.filling.bytes += min(contentSize(it.node), batchBytes)
	return afterFull
}

// close returns all the batches, in order.
func (q *queue) close() []*batch {
	q.release(true)
	return q.batches
}

func (q *queue) release(last bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.filling != nil {
		q.batches = append(q.batches, q.filling)
	}
	q.filling, q.closed = nil, last
	q.grown.Broadcast()
}

// take waits for the next batch. It returns nil when there will be no more.
func (q *queue) take() *batch {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.taken == len(q.batches) {
		if q.closed {
			return nil
		}
		q.grown.Wait()
	}
	q.taken++
	return q.batches[q.taken-1]
}

func (b *batch) isPassed() bool {
	select {
	case <-b.passed:
		return true
	default:
		return false
	}
}
