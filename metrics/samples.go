package metrics

import "github.com/prometheus/client_golang/prometheus"

// samples takes the values of one scrape.
type samples chan<- prometheus.Metric

func (out samples) counter(desc *prometheus.Desc, value uint64, labels ...string) {
	out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...)
}

func (out samples) gauge(desc *prometheus.Desc, value int64, labels ...string) {
	out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
}

func (out samples) flag(desc *prometheus.Desc, set bool, labels ...string) {
	var value int64
	if set {
		value = 1
	}
	out.gauge(desc, value, labels...)
}
