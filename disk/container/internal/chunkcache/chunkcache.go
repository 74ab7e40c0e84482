// Package chunkcache serves a packed disk whose chunks decode independently. A chunk is decoded when it is first
// read, checked whole before any of it is served, and kept in a [Store].
package chunkcache

import (
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

// Source is a packed disk.
type Source struct {
	// Ends has the offset at which each chunk ends, in rising order. No chunk has 4 GiB or more.
	Ends []int64
	// Decode starts on a chunk. Its reader gives exactly the chunk's bytes and then [io.EOF], or else an error,
	// which it repeats.
	Decode func(ctx context.Context, chunk int) io.ReadCloser
	// Workers is how many chunks may be decoded at once.
	Workers int
	// Lasting tells an error that another attempt would only repeat.
	Lasting func(error) bool
}

// Disk is safe for concurrent use.
type Disk struct {
	source Source
	store  *Store
	chunks []chunkState
	// served counts the bytes that were read, and visits the chunks that they came from.
	served, visits atomic.Int64

	lifetime context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup
	// decodingToMemory keeps that to one chunk at a time.
	decodingToMemory sync.Mutex

	mu sync.Mutex // guards all below, and the flags of each job
	// jobs has those that are queued or running. Workers take from wanted first.
	jobs          map[int]*job
	wanted, ahead []*job
	workers       int
	failures      map[int]error
	// storeIsFull is set while the last write to it has failed.
	storeIsFull bool
	memory      memoryChunks
}

type chunkState struct {
	// stored is set once this process has seen that the store has the chunk.
	stored atomic.Bool
	// visited is set by the first read, and led by the first that was a cause to decode ahead.
	visited, led atomic.Bool
	checking     sync.Mutex
}

// New serves a source. The caller closes the store, after [Disk.Stop].
func New(source Source, store *Store) *Disk {
	d := &Disk{source: source, store: store, chunks: make([]chunkState, len(source.Ends)), jobs: map[int]*job{}, failures: map[int]error{}}
	d.lifetime, d.stop = context.WithCancel(context.Background())
	return d
}

// Size implements [sparse.Source].
func (d *Disk) Size() int64 { return d.source.Ends[len(d.source.Ends)-1] }

func (d *Disk) span(number int) span {
	if number == 0 {
		return span{0, 0, d.source.Ends[0]}
	}
	return span{number, d.source.Ends[number-1], d.source.Ends[number]}
}

func (d *Disk) chunkAt(off int64) span {
	number, _ := slices.BinarySearch(d.source.Ends, off+1)
	return d.span(number)
}

// ReadAt fails with the source's errors, or with a [*StoreError].
func (d *Disk) ReadAt(p []byte, off int64) (n int, err error) {
	p, atEnd := sparse.Clip(p, off, d.Size())
	for n < len(p) {
		chunk := d.chunkAt(off)
		part := p[n:][:min(int64(len(p)-n), chunk.end-off)]
		if err := d.read(chunk, part, off); err != nil {
			return n, err
		}
		n, off = n+len(part), off+int64(len(part))
	}
	return n, atEnd
}

func (d *Disk) read(chunk span, p []byte, off int64) error {
	j := d.request(chunk.number)
	d.noteRead(chunk.number, int64(len(p)))
	if j != nil {
		if <-j.done; j.err != nil {
			return j.err
		}
		if j.inMemory != nil {
			copy(p, j.inMemory[off-chunk.start:])
			return nil
		}
	}
	return storeError(sparse.ReadFull(d.store.data, p, off))
}

// Prepare decodes the chunks at some offsets side by side, and waits for them.
func (d *Disk) Prepare(ctx context.Context, offsets ...int64) error {
	var jobs []*job
	for _, off := range offsets {
		if j := d.request(d.chunkAt(off).number); j != nil {
			jobs = append(jobs, j)
		}
	}
	for _, j := range jobs {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-j.done:
		}
		if j.err != nil {
			return j.err
		}
	}
	return nil
}

// isStored finds what an earlier run or another process has decoded.
func (d *Disk) isStored(number int) bool {
	state := &d.chunks[number]
	if state.stored.Load() {
		return true
	}
	state.checking.Lock()
	defer state.checking.Unlock()
	if !state.stored.Load() && d.store.has(d.span(number)) {
		state.stored.Store(true)
	}
	return state.stored.Load()
}

// NextData decodes nothing, and so knows the holes of stored chunks only.
func (d *Disk) NextData(off int64) int64 {
	for off >= 0 && off < d.Size() {
		chunk := d.chunkAt(off)
		if !d.isStored(chunk.number) {
			break
		}
		if next := d.store.nextData(off); next < chunk.end {
			return next
		}
		// A reader that skips a chunk has not left the order.
		d.chunks[chunk.number].visited.Store(true)
		off = chunk.end
	}
	return off
}

// Stop ends all decoding, and reports whether the store is known to have every chunk.
func (d *Disk) Stop() (whole bool) {
	d.mu.Lock()
	d.stop()
	d.mu.Unlock()
	d.running.Wait()
	for i := range d.chunks {
		if !d.chunks[i].stored.Load() {
			return false
		}
	}
	return true
}
