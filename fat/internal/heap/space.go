package heap

import (
	"bytes"
	"sync"

	"github.com/imgnfs/imgnfs/volume"
)

const (
	// MaxWritableClusters keeps each map of the clusters within 32 MiB.
	MaxWritableClusters = 1 << 28

	// clustersPerScan makes reads of 1 MiB on FAT32. It is even, so FAT12 reads start on a whole byte.
	clustersPerScan = 1 << 18
	// clustersPerPatch is the unit in which a rollback's effect is read again.
	clustersPerPatch = 1 << 12
)

// space knows which clusters are free.
type space struct {
	mu      sync.Mutex // is held by readers, who may have to count
	counted bool
	free    uint32

	// The rest is only for a heap that may change.
	used bitset
	// suspect is nil on a sound volume. It holds the clusters that two files claim, or that one claims
	// while they are marked free. They are neither allocated, changed nor freed.
	suspect bitset
	// refusal is set if the damage is too great to have been mapped.
	refusal error
	// changed holds the patches that any transaction has touched. If stale, they must be read again.
	changed map[uint32]struct{}
	stale   bool
	// rover is where the search for free clusters goes on.
	rover Cluster
}

// Usage reads all the allocation marks the first time, because the counts in FSInfo and PercentInUse
// are only hints, which many systems leave wrong.
func (h *Heap) Usage() (volume.Usage, error) {
	clusters, err := h.Free()
	free := h.BytesIn(clusters)
	return volume.Usage{TotalBytes: h.Data().Size, FreeBytes: free, AvailableBytes: free}, err
}

// Free counts the free clusters.
func (h *Heap) Free() (uint32, error) {
	h.space.mu.Lock()
	defer h.space.mu.Unlock()
	var err error
	if !h.space.counted {
		err = h.count()
	} else if h.space.stale {
		err = h.refresh()
	}
	return h.space.free, err
}

// Rover is the cluster at which the next search for space starts.
func (h *Heap) Rover() Cluster { return h.space.rover }

// count also fills in the map of used clusters, if there is one.
func (h *Heap) count() error {
	var free uint32
	marks, buffer := newBitset(min(h.Clusters, clustersPerScan)), new(bytes.Buffer)
	for base := int64(0); base < int64(h.Clusters); base += clustersPerScan {
		s := span{First + Cluster(base), min(h.Clusters-uint32(base), clustersPerScan)}
		present, err := h.readMarks(h.fetchDirect, s, marks, buffer)
		if err != nil {
			return err
		}
		if h.space.used != nil {
			copy(h.space.used[base/wordBits:], marks)
		}
		if free += marks.zeros(); !present {
			break
		}
	}
	h.space.counted, h.space.free = true, free
	return nil
}

func (h *Heap) refresh() error {
	space := &h.space
	marks, buffer := newBitset(clustersPerPatch), new(bytes.Buffer)
	for patch := range space.changed {
		base := patch * clustersPerPatch
		s := span{First + Cluster(base), min(h.Clusters-base, clustersPerPatch)}
		if _, err := h.readMarks(h.fetchCurrent, s, marks, buffer); err != nil {
			return err
		}
		known := space.used[base/wordBits:][:DivideUp(int64(s.count), wordBits)]
		space.free -= known.zeros()
		for i := range known {
			if known[i] = marks[i]; space.suspect != nil {
				known[i] |= space.suspect[int(base/wordBits)+i]
			}
		}
		space.free += known.zeros()
	}
	space.stale = false
	return nil
}

// readMarks sets every bit but those of the span's free clusters. Marks that are cut off count as
// used, and present then is false.
func (h *Heap) readMarks(fetch fetcher, s span, marks bitset, buffer *bytes.Buffer) (present bool, err error) {
	for i := range marks {
		marks[i] = ^uint64(0)
	}
	scratch := func(size int64) []byte {
		buffer.Grow(int(size))
		return buffer.AvailableBuffer()[:size]
	}
	if h.Bitmap != nil && h.Bitmap.length == 0 {
		return false, nil
	} else if h.Bitmap != nil {
		raw := scratch(DivideUp(int64(s.count), wordBits) * 8)
		if err := h.fetchChain(fetch, h.Bitmap, raw[:DivideUp(int64(s.count), 8)], int64(s.start-First)/8); IsMissing(err) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		for i, mask := range words(span{First, s.count}) {
			marks[i] = le.Uint64(raw[i*8:]) | ^mask
		}
		return true, nil
	}
	w := h.Width
	count := min(int64(s.count), (h.Region.Present()-h.Table.Start)*8/w.Bits()-int64(s.start))
	if count <= 0 {
		return false, nil
	}
	raw := scratch(w.offset(Cluster(count-1)) + int64(w.span()))
	if err := fetch(h.Table, raw, h.Table.Start+w.offset(s.start)); err != nil {
		return false, err
	}
	for i := range Cluster(count) {
		if w.Decode(i, raw[w.offset(i):]) == freeMark {
			marks[i/wordBits] &^= 1 << (i % wordBits)
		}
	}
	return true, nil
}

// mark changes the memory of a span, all of which is in the other state.
func (s *space) mark(clusters span, inUse bool) {
	for patch := uint32(clusters.start-First) / clustersPerPatch; patch <= uint32(clusters.end()-1-First)/clustersPerPatch; patch++ {
		s.changed[patch] = struct{}{}
	}
	if inUse {
		s.used.set(clusters)
		s.free -= clusters.count
	} else {
		s.used.unset(clusters)
		s.free += clusters.count
	}
}
