package blockcache

import (
	"errors"
	"io/fs"
	"time"

	"github.com/imgnfs/imgnfs/disk/internal/store"
)

// maxFetches is how many run at once. Reading ahead leaves a quarter of them to reads that wait.
const maxFetches = 64

var backoff = store.Backoff{First: 100 * time.Millisecond, Longest: 3 * time.Second}

// pendingBlock has its data or its error once done is closed.
type pendingBlock struct {
	fetch *fetch // nil if it was there already
	done  chan struct{}
	data  []byte
	err   error
}

// fetch gets a run of blocks, with as many attempts as that takes. It is the writer that the source is given.
type fetch struct {
	reader  *Reader
	started time.Time
	// failed is closed by the first attempt that fails.
	failed chan struct{}

	// These belong to its goroutine: the blocks that are left, the first one's number, and what has come of it.
	blocks  []*pendingBlock
	next    int64
	partial []byte

	// The reader's mutex guards these.
	waiters      int
	failingSince time.Time
	err          error
}

// demand returns the blocks, which must be in order, as they are or will be. [Reader.release] must follow.
func (r *Reader) demand(indexes []int64) ([]*pendingBlock, error) {
	if len(indexes) == 0 {
		return nil, nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lifetime.Err() != nil {
		return nil, fs.ErrClosed
	}
	if r.outage.givenUp && r.fetches >= maxFetches {
		return nil, r.outage.err
	}
	r.startFetches(indexes, false)
	wanted := make([]*pendingBlock, len(indexes))
	for i, index := range indexes {
		if wanted[i] = r.pending[index]; wanted[i] == nil {
			wanted[i] = &pendingBlock{data: r.heldLocked(index)}
		} else {
			wanted[i].fetch.waiters++
		}
	}
	return wanted, nil
}

func (r *Reader) release(wanted []*pendingBlock) {
	if len(wanted) == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, block := range wanted {
		if block.fetch != nil {
			block.fetch.waiters--
		}
	}
}

// startFetches joins neighbours into runs, and leaves out what is held or under way. It needs the mutex.
func (r *Reader) startFetches(indexes []int64, ahead bool) {
	var runs []*fetch
	var run *fetch
	for _, index := range indexes {
		if r.pending[index] != nil || r.heldLocked(index) != nil {
			continue
		}
		if run == nil || run.next+int64(len(run.blocks)) != index || int64(len(run.blocks)+1)*r.source.BlockSize > r.source.MaxFetch {
			run = &fetch{reader: r, started: time.Now(), failed: make(chan struct{}), next: index}
			runs = append(runs, run)
		}
		r.pending[index] = &pendingBlock{fetch: run, done: make(chan struct{})}
		run.blocks = append(run.blocks, r.pending[index])
	}
	for _, run := range runs {
		var bytes int64
		if ahead {
			bytes = int64(len(run.blocks)) * r.source.BlockSize
		}
		r.fetches, r.aheadBytes = r.fetches+1, r.aheadBytes+bytes
		r.running.Go(func() {
			for failures := 1; !run.endIfOver(run.attempt(), bytes); failures++ {
				select {
				case <-r.lifetime.Done():
				case <-time.After(backoff.Pause(failures)):
				}
			}
		})
	}
}

func (f *fetch) attempt() error {
	r := f.reader
	select {
	case r.slots <- struct{}{}:
		defer func() { <-r.slots }()
	case <-r.lifetime.Done():
		return fs.ErrClosed
	}
	off := f.next * r.source.BlockSize
	f.partial = f.partial[:0]
	err := r.source.Fetch(r.lifetime, off, min(int64(len(f.blocks))*r.source.BlockSize, r.source.Size-off), f)
	switch {
	case r.lifetime.Err() != nil:
		return fs.ErrClosed
	case err == nil && len(f.blocks) > 0:
		return errors.New("the source gave too few bytes")
	}
	return err
}

// endIfOver reports false if the fetch is to be tried again: for a read that waits, or to learn when an outage ends.
func (f *fetch) endIfOver(err error, aheadBytes int64) bool {
	r := f.reader
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(f.blocks) > 0 && errors.Is(err, store.ErrUnavailable) {
		if f.err == nil {
			close(f.failed)
		}
		if f.err = err; f.failingSince.IsZero() {
			f.failingSince = time.Now()
		}
		if f.waiters > 0 || r.outage.err != nil && r.fetches == 1 {
			return false
		}
	}
	for i, block := range f.blocks {
		delete(r.pending, f.next+int64(i))
		block.err = err
		close(block.done)
	}
	r.fetches, r.aheadBytes = r.fetches-1, r.aheadBytes-aheadBytes
	return true
}

// Write hands on each block as soon as it is whole.
func (f *fetch) Write(p []byte) (int, error) {
	r := f.reader
	r.lastSign.Store(int64(time.Since(r.born)))
	for rest := p; len(rest) > 0; {
		if len(f.blocks) == 0 {
			return len(p) - len(rest), errors.New("the source gave too many bytes")
		}
		if f.partial == nil {
			f.partial = make([]byte, 0, r.source.lengthOf(f.next))
		}
		n := min(len(rest), cap(f.partial)-len(f.partial))
		if f.partial, rest = append(f.partial, rest[:n]...), rest[n:]; len(f.partial) == cap(f.partial) {
			f.deliver()
		}
	}
	return len(p), nil
}

func (f *fetch) deliver() {
	r, block, index := f.reader, f.blocks[0], f.next
	block.data = f.partial
	f.blocks, f.next, f.partial = f.blocks[1:], f.next+1, nil

	r.mu.Lock()
	f.failingSince = time.Time{}
	wanted, lasted := f.waiters > 0, r.outage.end()
	r.mu.Unlock()
	// What is read ahead waits in the folder, and does not push the metadata out of memory.
	if wanted || r.unkept.Load() {
		r.hold(index, block.data)
	}
	close(block.done)
	if lasted > 0 {
		r.options.Logger.Info("the image can be reached again", "image", r.source.Name, "after", lasted.Round(time.Second))
	}
	r.keep(index, block.data)

	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.pending, index)
}
