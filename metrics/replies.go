package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// ReplyCache is a snapshot of a duplicate-request cache.
type ReplyCache struct {
	// Hits are copies of a finished call, and Joins copies of one in progress.
	Hits, Joins, Evictions uint64
	Entries                int
	// EvictedAge is how old the last reply to be evicted was.
	EvictedAge time.Duration
	// ReceiptHits are copies of a call that ran before a restart.
	ReceiptHits uint64
}

// WatchReplyCache adds a server's cache to the counters.
func (m *Metrics) WatchReplyCache(snapshot func() ReplyCache) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.replyCaches = append(m.replyCaches, snapshot)
}

var (
	replyHits      = prometheus.NewDesc("imgnfs_reply_cache_hits_total", "Repeated calls answered from the cache.", nil, nil)
	replyJoins     = prometheus.NewDesc("imgnfs_reply_cache_joins_total", "Repeated calls that waited for their first copy.", nil, nil)
	receiptHits    = prometheus.NewDesc("imgnfs_reply_cache_receipt_hits_total", "Calls from before a restart that were answered from their receipts.", nil, nil)
	replyEvictions = prometheus.NewDesc("imgnfs_reply_cache_evictions_total", "Replies dropped to make room.", nil, nil)
	replyEntries   = prometheus.NewDesc("imgnfs_reply_cache_entries", "Replies kept, and calls in progress.", nil, nil)
	replyAge       = prometheus.NewDesc("imgnfs_reply_cache_evicted_age_seconds", "Age of the last reply dropped; a later copy of its call would run again.", nil, nil)
)

type replies struct{ *Metrics }

func (replies) Describe(chan<- *prometheus.Desc) {}

func (r replies) Collect(out chan<- prometheus.Metric) {
	r.mu.RLock()
	var total ReplyCache
	for _, snapshot := range r.replyCaches {
		s := snapshot()
		total = ReplyCache{total.Hits + s.Hits, total.Joins + s.Joins, total.Evictions + s.Evictions, total.Entries + s.Entries, s.EvictedAge, total.ReceiptHits + s.ReceiptHits}
	}
	r.mu.RUnlock()
	samples(out).counter(replyHits, total.Hits)
	samples(out).counter(replyJoins, total.Joins)
	samples(out).counter(receiptHits, total.ReceiptHits)
	samples(out).counter(replyEvictions, total.Evictions)
	samples(out).gauge(replyEntries, int64(total.Entries))
	out <- prometheus.MustNewConstMetric(replyAge, prometheus.GaugeValue, total.EvictedAge.Seconds())
}
