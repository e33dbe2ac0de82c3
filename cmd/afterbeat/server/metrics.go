package server

import (
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/populator"
	"github.com/afterbeat/afterbeat/processor"
	"github.com/afterbeat/afterbeat/routes/backbeat"
)

func populatorMetrics(p *populator.Populator) []prometheus.Collector {
	return []prometheus.Collector{
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "afterbeat_populator_leading", Help: "1 while this populator publishes, and 0 while it stands by."},
			func() float64 {
				if p.Leading() {
					return 1
				}
				return 0
			}),
		prometheus.NewCounterFunc(prometheus.CounterOpts{Name: "afterbeat_populator_published_total", Help: "Rows of the change log that this populator has published."},
			func() float64 { return float64(p.Published()) }),
	}
}

// targetMetrics describes the processor's metrics for one kind of target.
type targetMetrics struct{ runs, inHand, partitions *prometheus.Desc }

func processorMetrics(p *processor.Processor) prometheus.Collector {
	sites := targetMetrics{
		runs:       prometheus.NewDesc("afterbeat_processor_runs_total", "Runs of a key's task, by how they ended.", []string{"site", "outcome"}, nil),
		inHand:     prometheus.NewDesc("afterbeat_processor_keys", "Unfinished keys that this processor has in hand.", []string{"site"}, nil),
		partitions: prometheus.NewDesc("afterbeat_processor_partitions", "Partitions that this processor holds.", []string{"site"}, nil),
	}
	locations := targetMetrics{
		runs:       prometheus.NewDesc("afterbeat_processor_location_runs_total", "Runs of a blob's task, by how they ended.", []string{"location", "outcome"}, nil),
		inHand:     prometheus.NewDesc("afterbeat_processor_location_blobs", "Unfinished blobs that this processor has in hand.", []string{"location"}, nil),
		partitions: prometheus.NewDesc("afterbeat_processor_location_partitions", "Partitions that this processor holds for a location.", []string{"location"}, nil),
	}
	parked := prometheus.NewDesc("afterbeat_processor_parked_entries_total", "Entries that could not be used, by whether their topic took them.", []string{"outcome"}, nil)
	return prometheus.CollectorFunc(func(metrics chan<- prometheus.Metric) {
		kept, dropped := p.Parked()
		metrics <- prometheus.MustNewConstMetric(parked, prometheus.CounterValue, float64(kept), "kept")
		metrics <- prometheus.MustNewConstMetric(parked, prometheus.CounterValue, float64(dropped), "dropped")
		for _, c := range p.Counts() {
			of := sites
			if c.IsLocation {
				of = locations
			}
			for outcome, count := range map[string]int64{"done": c.Done, "unavailable": c.Unavailable, "refused": c.Refused, "deferred": c.Deferred} {
				metrics <- prometheus.MustNewConstMetric(of.runs, prometheus.CounterValue, float64(count), c.Name, outcome)
			}
			metrics <- prometheus.MustNewConstMetric(of.inHand, prometheus.GaugeValue, float64(c.Keys), c.Name)
			metrics <- prometheus.MustNewConstMetric(of.partitions, prometheus.GaugeValue, float64(c.Partitions), c.Name)
		}
	})
}

func replicaReadMetric(g *gateway.Gateway) prometheus.Collector {
	return prometheus.NewCounterFunc(prometheus.CounterOpts{
		Name: "afterbeat_gateway_replica_reads_total", Help: "Reads that turned to a replica, since the version's own bytes could not be read.",
	}, func() float64 { return float64(g.ReplicaReads()) })
}

// requestMetrics counts the answers on the S3 listener. Its labels are resolved once, off the hot path.
type requestMetrics struct {
	prometheus.Collector
	s3, backbeat outcomes
}

type outcomes struct{ ok, refused, failed prometheus.Counter }

func newRequestMetrics() *requestMetrics {
	requests := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "afterbeat_gateway_requests_total", Help: "Requests by their status: ok below 400, refused below 500, and otherwise failed.",
	}, []string{"api", "outcome"})
	of := func(api string) outcomes {
		return outcomes{ok: requests.WithLabelValues(api, "ok"), refused: requests.WithLabelValues(api, "refused"), failed: requests.WithLabelValues(api, "failed")}
	}
	return &requestMetrics{Collector: requests, s3: of("s3"), backbeat: of("backbeat")}
}

func (m *requestMetrics) count(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		counters := &m.s3
		if strings.HasPrefix(r.URL.Path, backbeat.Prefix) {
			counters = &m.backbeat
		}
		// A handler that breaks off its answer does so with a panic.
		counter, answer := counters.failed, &statusWriter{ResponseWriter: w}
		defer func() { counter.Inc() }()
		next.ServeHTTP(answer, r)
		switch {
		case answer.status < http.StatusBadRequest:
			counter = counters.ok
		case answer.status < http.StatusInternalServerError:
			counter = counters.refused
		}
	})
}

type statusWriter struct {
	http.ResponseWriter
	status int
}

func (w *statusWriter) WriteHeader(status int) {
	w.status = status
	w.ResponseWriter.WriteHeader(status)
}

// Unwrap lets the routes set their deadlines.
func (w *statusWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
