package remote

import (
	"github.com/imgnfs/imgnfs/disk/internal/blockcache"
	"github.com/imgnfs/imgnfs/disk/internal/store"
)

// Stats is what this process has done for remote images and fog disks.
type Stats struct {
	Stores []StoreStats
	// These count blocks: those that reads found cached, those that they waited for, and those that made room.
	CacheHits, CacheMisses, CacheEvictions uint64
}

// StoreStats is the traffic with one web server, bucket or folder.
type StoreStats struct {
	// Store has no secrets.
	Store                    string
	Requests, Failures       uint64
	ReceivedBytes, SentBytes uint64
}

// ReadStats returns the counters.
func ReadStats() (stats Stats) {
	for _, traffic := range store.AllTraffic() {
		stats.Stores = append(stats.Stores, StoreStats(traffic))
	}
	stats.CacheHits, stats.CacheMisses, stats.CacheEvictions = blockcache.Totals()
	return stats
}
