package disk

import (
	"sync"
	"sync/atomic"
)

const (
	writeBatchSize = 1 << 20
	// maxBatchedWrite leaves out what is large enough by itself.
	maxBatchedWrite = writeBatchSize / 2
)

// writeBehind joins the streamed data of small files into long writes, which another goroutine makes while
// the next transactions run. It is like the medium's own cache: a commit drains it before it flushes, and so
// learns of any failure, and whoever reads or writes the same bytes drains it first.
type writeBehind struct {
	medium Medium
	// start is the region's, from which offsets count.
	start int64
	// holdsData spares all other uses of the journal the lock.
	holdsData atomic.Bool

	mu            sync.Mutex // guards all below
	filling, sent writeBatch
	// result is set until the outcome of sent is known.
	result chan error
	// failure is final, and both batches then stay as they are.
	failure error
}

type writeBatch struct {
	// data has the bytes of the runs, which are in the order of the writes.
	data   []byte
	runs   []Range
	covers rangeSet
}

func (b *writeBatch) add(p []byte, off int64) {
	if b.data == nil {
		b.data = make([]byte, 0, writeBatchSize)
	}
	r := Range{off, int64(len(p))}
	if last := len(b.runs) - 1; last >= 0 && b.runs[last].End() == off {
		b.runs[last].Length += r.Length
	} else {
		b.runs = append(b.runs, r)
	}
	b.data = append(b.data, p...)
	b.covers.add(r)
}

func (w *writeBehind) writeOut(b writeBatch) error {
	for _, run := range b.runs {
		if _, err := w.medium.WriteAt(b.data[:run.Length], w.start+run.Offset); err != nil {
			return err
		}
		b.data = b.data[run.Length:]
	}
	return nil
}

func (b *writeBatch) empty() { b.data, b.runs, b.covers = b.data[:0], b.runs[:0], b.covers[:0] }

// writeLater copies p. Its error may be that of an earlier write.
func (w *writeBehind) writeLater(p []byte, off int64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.filling.data)+len(p) > writeBatchSize && w.awaitSent() == nil {
		batch, result := w.filling, make(chan error, 1)
		w.filling, w.sent, w.result = w.sent, batch, result
		go func() { result <- w.writeOut(batch) }()
	}
	if w.failure == nil {
		w.filling.add(p, off)
		w.holdsData.Store(true)
	}
	return w.failure
}

// awaitSent needs mu.
func (w *writeBehind) awaitSent() error {
	if w.result != nil {
		if w.failure, w.result = <-w.result, nil; w.failure == nil {
			w.sent.empty()
		}
	}
	return w.failure
}

// drain returns once the medium has all the data, if any of that is within a range.
func (w *writeBehind) drain(r Range) error {
	if !w.holdsData.Load() {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if !w.filling.covers.overlaps(r) && !w.sent.covers.overlaps(r) {
		return nil
	}
	if w.awaitSent() == nil {
		w.failure = w.writeOut(w.filling)
	}
	if w.failure == nil {
		w.filling.empty()
		w.holdsData.Store(false)
	}
	return w.failure
}

// close waits for a write that is under way. No commit has taken the rest.
func (w *writeBehind) close() {
	w.mu.Lock()
	defer w.mu.Unlock()
	_ = w.awaitSent()
}
