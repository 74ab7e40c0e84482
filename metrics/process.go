package metrics

import "github.com/prometheus/client_golang/prometheus"

var (
	buildInfo = prometheus.NewDesc("imgnfs_build_info", "Always 1; the label is the program's version.", []string{"version"}, nil)
	readiness = prometheus.NewDesc("imgnfs_ready", "1 while NFS is served.", nil, nil)
	reloadOK  = prometheus.NewDesc("imgnfs_last_reload_successful", "0 from a reload that failed until one succeeds.", nil, nil)
)

// SetReady says whether clients should be sent to this server.
func (m *Metrics) SetReady(ready bool) { m.ready.Store(ready) }

// SetVersion names the program's release.
func (m *Metrics) SetVersion(version string) { m.version.Store(&version) }

// ObserveReload records how a reload of the exports ended.
func (m *Metrics) ObserveReload(err error) { m.reloadFailed.Store(err != nil) }

// process is what the program has said of itself.
type process struct{ *Metrics }

func (process) Describe(chan<- *prometheus.Desc) {}

func (p process) Collect(out chan<- prometheus.Metric) {
	if version := p.version.Load(); version != nil {
		samples(out).gauge(buildInfo, 1, *version)
	}
	samples(out).flag(readiness, p.ready.Load())
	samples(out).flag(reloadOK, !p.reloadFailed.Load())
}
