package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
)

// usagePatience is how long a slow card may hold up a scrape.
const usagePatience = time.Second

var (
	perExport    = []string{"export"}
	readBytes    = prometheus.NewDesc("imgnfs_export_read_bytes_total", "File data read.", perExport, nil)
	writtenBytes = prometheus.NewDesc("imgnfs_export_written_bytes_total", "File data written.", perExport, nil)
	writable     = prometheus.NewDesc("imgnfs_export_writable", "1 while the volume can be changed.", perExport, nil)
	sizeBytes    = prometheus.NewDesc("imgnfs_export_size_bytes", "Capacity of the volume.", perExport, nil)
	freeBytes    = prometheus.NewDesc("imgnfs_export_free_bytes", "Free space on the volume.", perExport, nil)
	cacheHits    = prometheus.NewDesc("imgnfs_block_cache_hits_total", "Metadata blocks found in memory.", nil, nil)
	cacheMisses  = prometheus.NewDesc("imgnfs_block_cache_misses_total", "Metadata blocks read from an image.", nil, nil)
	cacheBytes   = prometheus.NewDesc("imgnfs_block_cache_bytes", "Memory that the block cache holds.", nil, nil)
)

// storage reads the counters of the lower layers at each scrape.
type storage struct {
	exports *adapter.Exports
	cache   *disk.Cache
}

// Describe says nothing, which lets the set of exports change.
func (storage) Describe(chan<- *prometheus.Desc) {}

func (s storage) Collect(out chan<- prometheus.Metric) {
	counter, gauge := samples(out).counter, samples(out).gauge
	stats := s.cache.Stats()
	counter(cacheHits, stats.Hits)
	counter(cacheMisses, stats.Misses)
	gauge(cacheBytes, stats.Bytes)

	for _, x := range s.exports.List() {
		if x.IsFolder() {
			continue
		}
		counter(readBytes, x.BytesRead(), x.Path())
		counter(writtenBytes, x.BytesWritten(), x.Path())
		samples(out).flag(writable, x.Writable(), x.Path())
		// A volume that cannot be counted has logged why, and must not fail the scrape.
		if usage, ok := x.RecentUsage(usagePatience); ok {
			gauge(sizeBytes, usage.TotalBytes, x.Path())
			gauge(freeBytes, usage.FreeBytes, x.Path())
		}
	}
}
