package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/imgnfs/imgnfs/disk/remote"
	"github.com/imgnfs/imgnfs/internal/printable"
)

var (
	perStore        = []string{"store"}
	storeRequests   = prometheus.NewDesc("imgnfs_store_requests_total", "Requests to a web server, bucket or folder.", perStore, nil)
	storeFailures   = prometheus.NewDesc("imgnfs_store_failures_total", "Requests that were refused, broke off or got no answer.", perStore, nil)
	storeReceived   = prometheus.NewDesc("imgnfs_store_received_bytes_total", "Data fetched from the store.", perStore, nil)
	storeSent       = prometheus.NewDesc("imgnfs_store_sent_bytes_total", "Data put into the store.", perStore, nil)
	remoteHits      = prometheus.NewDesc("imgnfs_remote_cache_hits_total", "Blocks of remote disks that reads found cached.", nil, nil)
	remoteMisses    = prometheus.NewDesc("imgnfs_remote_cache_misses_total", "Blocks of remote disks that reads waited for.", nil, nil)
	remoteEvictions = prometheus.NewDesc("imgnfs_remote_cache_evictions_total", "Cached blocks that were removed to make room.", nil, nil)
)

// stores has the counters of remote images and fog disks, which are the whole process's.
type stores struct{}

func (stores) Describe(chan<- *prometheus.Desc) {}

func (stores) Collect(out chan<- prometheus.Metric) {
	counter, stats := samples(out).counter, remote.ReadStats()
	counter(remoteHits, stats.CacheHits)
	counter(remoteMisses, stats.CacheMisses)
	counter(remoteEvictions, stats.CacheEvictions)
	for _, s := range stats.Stores {
		// A folder's name need not be text, and a label must be.
		s.Store = printable.Text(s.Store)
		counter(storeRequests, s.Requests, s.Store)
		counter(storeFailures, s.Failures, s.Store)
		counter(storeReceived, s.ReceivedBytes, s.Store)
		counter(storeSent, s.SentBytes, s.Store)
	}
}
