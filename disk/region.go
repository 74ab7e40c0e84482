package disk

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"
)

// Reasons why a [Region] refuses a range.
var (
	// ErrOutside means that the range leaves the partition.
	ErrOutside = errors.New("outside the partition")
	// ErrCutOff means that the range is inside the partition, but the image ends before it.
	ErrCutOff = errors.New("beyond the end of the image, which is cut short")
)

// Region is a window on a device. Offsets count from the window's start.
type Region struct {
	device  Device
	start   int64
	size    int64
	present int64
	cache   *Cache
	id      regionID
	// journal is nil unless the region came from [Journal.Region].
	journal *Journal

	unavailableReads *atomic.Uint64
	misses           *windowMisses
}

// NewRegion opens a window of size bytes at start, which may reach past the end of a truncated
// image. With a nil cache, the region gets one of its own of [DefaultCacheSize].
func NewRegion(device Device, start, size int64, cache *Cache) *Region {
	if cache == nil {
		cache = NewCache(DefaultCacheSize)
	}
	return &Region{
		device:  device,
		start:   start,
		size:    size,
		present: max(0, min(size, device.Size()-start)),
		cache:   cache,
		id:      cache.newRegionID(),

		unavailableReads: new(atomic.Uint64),
		misses:           new(windowMisses),
	}
}

// Size is the window's length.
func (r *Region) Size() int64 { return r.size }

// CacheBudget is the size of the region's cache, to which an engine fits its own indexes.
func (r *Region) CacheBudget() int64 { return r.cache.Budget() }

// Present is how much of the window the device really holds.
func (r *Region) Present() int64 { return r.present }

// ReadAt fills p from the device, bypassing the cache. It reads all of p or fails. Under a journal it
// is for file data: metadata that was changed may not have reached the device yet.
func (r *Region) ReadAt(p []byte, off int64) (int, error) {
	if err := r.check(off, int64(len(p))); err != nil {
		return 0, err
	}
	if r.journal != nil {
		if err := r.journal.awaitData(Range{off, int64(len(p))}); err != nil {
			return 0, err
		}
	}
	n, err := r.device.ReadAt(p, r.start+off)
	switch {
	case n == len(p):
		return n, nil
	case errors.Is(err, io.EOF):
		return n, rangeError(off, int64(len(p)), ErrCutOff)
	case errors.Is(err, ErrUnavailable):
		r.unavailableReads.Add(1)
	}
	return n, err
}

// UnavailableReads counts the reads that have failed with [ErrUnavailable].
func (r *Region) UnavailableReads() uint64 { return r.unavailableReads.Load() }

// Block returns size bytes of metadata at off, through the cache. The slice is shared: it must not
// be changed, and under a journal it must not be kept past the next transaction's end. Within a
// transaction, a block that has been passed to [Tx.Edit] is the transaction's own copy, and follows
// its later edits.
//
// The caller chooses how the region is cut into blocks, and must always reach a given byte through
// the same offset and size.
func (r *Region) Block(off int64, size int) ([]byte, error) {
	if j := r.journal; j != nil && j.open != nil {
		if own := j.open.blocks[off]; own != nil {
			return own.sized(size)
		}
	}
	key := blockKey{r.id, off}
	if data := r.cache.get(key); data != nil && len(data) == size {
		return data, nil
	}
	if r.journal != nil {
		if pinned := r.journal.pinnedBlock(off); pinned != nil {
			return pinned.sized(size)
		}
	}
	if err := r.check(off, int64(size)); err != nil {
		return nil, err
	}
	r.readAround(off)
	data := make([]byte, size)
	if _, err := r.ReadAt(data, off); err != nil {
		return nil, err
	}
	r.cache.put(key, data)
	return data, nil
}

func (r *Region) check(off, length int64) error {
	switch {
	case off < 0 || length < 0 || off > r.size-length:
		return rangeError(off, length, ErrOutside)
	case off > r.present-length:
		return rangeError(off, length, ErrCutOff)
	}
	return nil
}

func rangeError(off, length int64, cause error) error {
	return fmt.Errorf("%d bytes at offset %d are %w", length, off, cause)
}
