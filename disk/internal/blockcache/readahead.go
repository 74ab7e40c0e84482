package blockcache

import "slices"

const (
	// maxWindow is three times what a link of 50 MB/s and 100 ms holds.
	maxWindow = 16 << 20
	// A stream's window is windowGrowth times what it has read, once that is minRun.
	windowGrowth = 4
	minRun       = 256 << 10
	maxStreams   = 16
	// maxAheadBytes bounds what all streams together have under way.
	maxAheadBytes = 2 * maxWindow
)

// stream is reads that follow one another, if not strictly: NFS clients send several at once, and files have gaps.
type stream struct {
	// position is the furthest that was read, run how much was read on the way, and planned how far was read ahead.
	position, run, planned int64
}

func (s stream) window() int64 { return min(s.run*windowGrowth, maxWindow) }

// follow returns the stream that a read belongs to, now the last of the list. It needs the mutex.
func (r *Reader) follow(off, length int64) *stream {
	found := stream{position: off}
	i := slices.IndexFunc(r.streams, func(s stream) bool {
		slack := max(s.window(), r.source.BlockSize)
		return off >= s.position-slack && off <= s.position+slack
	})
	if i >= 0 {
		found = r.streams[i]
	}
	if i >= 0 || len(r.streams) == maxStreams {
		r.streams = slices.Delete(r.streams, max(i, 0), max(i, 0)+1)
	}
	if advance := off + length - found.position; advance > 0 {
		found.position, found.run = off+length, found.run+min(advance, length)
	}
	r.streams = append(r.streams, found)
	return &r.streams[len(r.streams)-1]
}

// plan returns the range to read ahead after a read, which is mostly empty.
func (r *Reader) plan(off, length int64) (from, to int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.follow(off, length)
	if s.run < minRun || r.outage.err != nil {
		return 0, 0
	}
	// What is read ahead must still be there when it is wanted.
	window := min(s.window(), r.options.CacheSize/4)
	if r.unkept.Load() {
		window = min(window, memoryBudget/2)
	}
	from = max(s.planned, s.position)
	room := min(maxAheadBytes-r.aheadBytes, int64(maxFetches*3/4-r.fetches)*r.source.MaxFetch)
	to = min(s.position+window, from+room)
	// Whole fetches, so that requests are few.
	if to = min(to-to%r.source.MaxFetch, r.Size()); to <= from {
		return 0, 0
	}
	s.planned = to
	return from, to
}

func (r *Reader) readAhead(off, length int64) {
	from, to := r.plan(off, length)
	var missing []int64
	for index := from / r.source.BlockSize; index*r.source.BlockSize < to; index++ {
		if r.entry == nil || !r.entry.has(index) {
			missing = append(missing, index)
		}
	}
	if len(missing) == 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lifetime.Err() == nil {
		r.startFetches(missing, true)
	}
}
