package node

import (
	"cmp"

	"github.com/prometheus/client_golang/prometheus"

	wire "github.com/afterbeat/afterbeat/internal/backend/node"
)

// direction is which way bytes have gone.
type direction string

const (
	written direction = "written"
	read    direction = "read"
	pulled  direction = "pulled"
)

type metrics struct{ requests, bytes *prometheus.CounterVec }

func newMetrics() metrics {
	m := metrics{
		requests: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "afterbeat_node_requests_total", Help: "Requests to this node, by operation and by OK or the error's code.",
		}, []string{"operation", "code"}),
		bytes: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "afterbeat_node_bytes_total", Help: "Bytes of blobs that were written to this node, read from it, or pulled by it from another.",
		}, []string{"direction"}),
	}
	for _, d := range []direction{written, read, pulled} {
		m.moved(d, 0)
	}
	return m
}

func (m metrics) count(op wire.Operation, code string) {
	m.requests.WithLabelValues(cmp.Or(string(op), "none"), code).Inc()
}

func (m metrics) moved(d direction, bytes int64) {
	m.bytes.WithLabelValues(string(d)).Add(float64(bytes))
}

// Describe implements prometheus.Collector.
func (m metrics) Describe(to chan<- *prometheus.Desc) {
	m.requests.Describe(to)
	m.bytes.Describe(to)
}

// Collect implements prometheus.Collector.
func (m metrics) Collect(to chan<- prometheus.Metric) {
	m.requests.Collect(to)
	m.bytes.Collect(to)
}
