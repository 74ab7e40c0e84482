package fat

import (
	"sync"

	"github.com/imgnfs/imgnfs/volume"
)

// entriesPerScan makes reads of 1 MiB on FAT32. It is even, so FAT12 reads start on a whole byte.
const entriesPerScan = 1 << 18

type freeCount struct {
	mu       sync.Mutex // guards all below, and is held while counting
	known    bool
	clusters uint32
}

// Usage implements [volume.Volume]. The first call reads the whole FAT, because the count in
// FSInfo is only a hint, which many systems leave wrong.
func (v *Volume) Usage() (volume.Usage, error) {
	v.free.mu.Lock()
	defer v.free.mu.Unlock()
	if !v.free.known {
		clusters, err := v.countFree()
		if err != nil {
			return volume.Usage{}, err
		}
		v.free.known, v.free.clusters = true, clusters
	}
	free := v.bytesIn(v.free.clusters)
	return volume.Usage{TotalBytes: v.data.size, FreeBytes: free, AvailableBytes: free}, nil
}

// countFree bypasses the cache, which it would only flush. Entries that are cut off count as used.
func (v *Volume) countFree() (free uint32, err error) {
	w := v.width
	present := (v.region.Present() - v.table.start) * 8 / int64(w)
	end := cluster(min(int64(firstCluster)+int64(v.clusters), present))
	buffer := make([]byte, w.offset(min(end, entriesPerScan))+1)
	for base := cluster(0); base < end; base += entriesPerScan {
		count := min(end-base, entriesPerScan)
		chunk := buffer[:int(w.offset(count-1))+w.span()]
		if _, err := v.region.ReadAt(chunk, v.table.start+w.offset(base)); err != nil {
			return 0, err
		}
		for i := max(base, firstCluster) - base; i < count; i++ {
			if w.decode(i, chunk[w.offset(i):]) == freeMark {
				free++
			}
		}
	}
	return free, nil
}
