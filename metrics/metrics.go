// Package metrics publishes a server's counters to Prometheus, with health and readiness.
//
// No label takes its value from a client or from an image, so the number of series is bounded by the
// protocol and the list of exports.
package metrics

import (
	"cmp"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"

	"github.com/imgnfs/imgnfs/adapter"
	"github.com/imgnfs/imgnfs/disk"
)

// unknown labels a program, version or procedure that the server does not have.
const unknown = "unknown"

// Metrics is one server's registry.
type Metrics struct {
	registry  *prometheus.Registry
	calls     *prometheus.CounterVec
	durations *prometheus.HistogramVec

	ready, reloadFailed atomic.Bool
	version             atomic.Pointer[string]

	mu          sync.RWMutex // guards all below
	series      map[Call]callSeries
	connections []func() int64
	replyCaches []func() ReplyCache
	drives      []func() []*adapter.Drive
}

// Call is a kind of finished call. An empty or zero field is one that the server does not know.
type Call struct {
	Program   string
	Version   int
	Procedure string
	Status    string
}

type callSeries struct {
	count    prometheus.Counter
	duration prometheus.Observer
}

// New watches the exports and the cache that their images share. It starts as not ready.
func New(exports *adapter.Exports, cache *disk.Cache) *Metrics {
	m := &Metrics{
		registry: prometheus.NewRegistry(),
		series:   make(map[Call]callSeries),
		calls: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "imgnfs_rpc_calls_total", Help: "Calls finished, by how they ended.",
		}, []string{"program", "version", "procedure", "status"}),
		durations: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "imgnfs_rpc_duration_seconds", Help: "Time from decoding a call to having its reply ready.",
			Buckets: prometheus.ExponentialBuckets(10e-6, 4, 11),
		}, []string{"program", "version", "procedure"}),
	}
	m.registry.MustRegister(
		m.calls, m.durations, storage{exports, cache}, replies{m}, drives{m}, process{m}, stores{},
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "imgnfs_connections", Help: "Open TCP connections."}, m.countConnections),
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
	)
	return m
}

// Observe counts one call.
func (m *Metrics) Observe(call Call, took time.Duration) {
	m.mu.RLock()
	series, ok := m.series[call]
	m.mu.RUnlock()
	if !ok {
		series = m.addSeries(call)
	}
	series.count.Inc()
	series.duration.Observe(took.Seconds())
}

func (m *Metrics) addSeries(call Call) callSeries {
	program, version, procedure := cmp.Or(call.Program, unknown), unknown, cmp.Or(call.Procedure, unknown)
	if call.Version != 0 {
		version = strconv.Itoa(call.Version)
	}
	series := callSeries{
		count:    m.calls.WithLabelValues(program, version, procedure, call.Status),
		duration: m.durations.WithLabelValues(program, version, procedure),
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.series[call] = series
	return series
}

// WatchConnections adds a server's open connections to the gauge.
func (m *Metrics) WatchConnections(count func() int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.connections = append(m.connections, count)
}

func (m *Metrics) countConnections() float64 {
	m.mu.RLock()
	defer m.mu.RUnlock()
	var total int64
	for _, count := range m.connections {
		total += count()
	}
	return float64(total)
}
