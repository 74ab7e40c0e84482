package blockcache

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/imgnfs/imgnfs/internal/sparse"
)

// memoryBudget is for the blocks that were used last. They spare small reads a look at the folder.
const memoryBudget = 4 << 20

// Reader is a disk.Device over a [Source]. It is safe for concurrent use.
type Reader struct {
	source  Source
	options Options
	// entry is nil if the folder cannot be used.
	entry *entry
	room  budget
	// unkept is set while blocks cannot be stored.
	unkept  atomic.Bool
	warning sync.Once

	lifetime context.Context
	stop     context.CancelFunc
	running  sync.WaitGroup
	slots    chan struct{}
	// lastSign is when a fetch last received anything, counted from born.
	born     time.Time
	lastSign atomic.Int64

	mu      sync.Mutex // guards all below, and the fields of fetches that say so
	recent  []heldBlock
	pending map[int64]*pendingBlock
	fetches int
	// aheadBytes is what the running fetches that read ahead were asked for.
	aheadBytes int64
	streams    []stream
	outage     outage
	// opening is nil once that is finished. openingErr is the first read that failed until then.
	opening    context.Context
	openingErr error
}

type heldBlock struct {
	index int64
	data  []byte
}

// Open fetches nothing. Until [Reader.FinishOpening], the context can stop reads, and they wait at least
// [DefaultPatience]. A folder that cannot be used is logged, and leaves the reader with memory alone.
func Open(ctx context.Context, source Source, options Options) *Reader {
	source.MaxFetch = max(source.MaxFetch, source.BlockSize)
	r := &Reader{
		source: source, options: options.withDefaults(), slots: make(chan struct{}, maxFetches), born: time.Now(),
		pending: map[int64]*pendingBlock{}, opening: ctx,
	}
	r.lifetime, r.stop = context.WithCancel(context.Background())
	dir, err := Dir(options.CacheDir)
	if err == nil {
		own := newEntry(dir, source)
		if err = own.create(); err == nil {
			r.entry, r.room = &own, budget{dir, r.options.CacheSize}
		}
	}
	r.noteKept(err)
	return r
}

// FinishOpening returns the first read that has failed. What was learnt of the disk is then not to be
// trusted, since probing takes a failed read for the absence of what it looks for.
func (r *Reader) FinishOpening() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.opening = nil
	return r.openingErr
}

// Size is the source's.
func (r *Reader) Size() int64 { return r.source.Size }

// Close ends the fetches, and the reads that wait for them.
func (r *Reader) Close() error {
	r.mu.Lock()
	r.stop()
	r.recent = nil
	r.mu.Unlock()
	r.running.Wait()
	return nil
}

// Add takes a block that the caller has fetched by itself.
func (r *Reader) Add(index int64, data []byte) {
	r.hold(index, data)
	if r.entry != nil && !r.entry.has(index) {
		r.keep(index, data)
	}
}

// ReadAt implements io.ReaderAt.
func (r *Reader) ReadAt(p []byte, off int64) (int, error) {
	p, end := sparse.Clip(p, off, r.Size())
	for done := 0; done < len(p); done += maxWindow {
		if err := r.read(p[done:min(done+maxWindow, len(p))], off+int64(done)); err != nil {
			r.mu.Lock()
			defer r.mu.Unlock()
			if r.opening != nil && r.openingErr == nil {
				r.openingErr = err
			}
			return done, err
		}
	}
	return len(p), end
}

func (r *Reader) read(p []byte, off int64) error {
	size := r.source.BlockSize
	fill := func(index int64, data []byte) { copy(p[max(index*size-off, 0):], data[max(off-index*size, 0):]) }
	var missing []int64
	for index := off / size; index*size < off+int64(len(p)); index++ {
		at, length := index*size-off, r.source.lengthOf(index)
		switch data := r.held(index); {
		case data != nil:
			fill(index, data)
		case at >= 0 && at+length <= int64(len(p)) && r.entry != nil && r.entry.get(index, p[at:at+length]):
		default:
			if data = r.load(index); data == nil {
				missing = append(missing, index)
				continue
			}
			fill(index, data)
		}
		totals.hits.Add(1)
	}
	wanted, err := r.demand(missing)
	if err != nil {
		return err
	}
	defer r.release(wanted)
	r.readAhead(off, int64(len(p)))
	for i, block := range wanted {
		totals.misses.Add(1)
		if err := r.await(block); err != nil {
			return err
		}
		fill(missing[i], block.data)
	}
	return nil
}

func (r *Reader) held(index int64) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.heldLocked(index)
}

func (r *Reader) heldLocked(index int64) []byte {
	for i, block := range slices.Backward(r.recent) {
		if block.index == index {
			r.recent = append(slices.Delete(r.recent, i, i+1), block)
			return block.data
		}
	}
	return nil
}

func (r *Reader) hold(index int64, data []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.heldLocked(index) != nil || r.lifetime.Err() != nil {
		return
	}
	if len(r.recent) >= max(int(memoryBudget/r.source.BlockSize), 4) {
		r.recent = slices.Delete(r.recent, 0, 1)
	}
	r.recent = append(r.recent, heldBlock{index, data})
}

func (r *Reader) load(index int64) []byte {
	if r.entry == nil || !r.entry.has(index) {
		return nil
	}
	data := make([]byte, r.source.lengthOf(index))
	if !r.entry.get(index, data) {
		return nil
	}
	r.hold(index, data)
	return data
}

func (r *Reader) keep(index int64, data []byte) {
	if r.entry != nil {
		r.noteKept(r.entry.put(index, data, &r.room))
	}
}

func (r *Reader) noteKept(err error) {
	if r.unkept.Store(err != nil); err != nil {
		r.warning.Do(func() {
			r.options.Logger.Warn("fetched blocks cannot be cached, so reading is slower; make room, or choose another folder with --remote-cache-dir",
				"image", r.source.Name, "cause", fmt.Sprint(err))
		})
	}
}
