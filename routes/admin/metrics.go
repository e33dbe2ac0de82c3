package admin

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/rs/zerolog"
)

const (
	scrapeTimeout = 5 * time.Second
	// maxScrapes bounds the work that callers without a token can cause.
	maxScrapes = 8
)

func metricsHandler(own []prometheus.Collector, log zerolog.Logger) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	registry.MustRegister(own...)
	// The rest of the metrics matter most while one collector's source is down.
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		MaxRequestsInFlight: maxScrapes, ErrorHandling: promhttp.ContinueOnError, ErrorLog: scrapeLog{log},
	})
}

type scrapeLog struct{ log zerolog.Logger }

func (l scrapeLog) Println(words ...any) { l.log.Warn().Msg(strings.TrimSpace(fmt.Sprintln(words...))) }

// storedMetrics reads the metadata at each scrape, so the figures hold across restarts. It asks only for
// the overview and the list of jobs, whose cost does not grow with the number of objects.
type storedMetrics struct{ handler }

// Describe announces nothing, since which metrics there are depends on the sites and pools.
func (storedMetrics) Describe(chan<- *prometheus.Desc) {}

func (h storedMetrics) Collect(metrics chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	s := scrape{metrics: metrics}
	err := h.collect(ctx, s)
	if err != nil {
		h.Log.Debug().Err(err).Msg("a scrape lacks the figures from the metadata")
	}
	s.gauge("metadata_up", "0 if the metadata could not be read, so that this scrape lacks figures, and otherwise 1.", oneIf(err == nil))
}

// collect leaves out what it cannot read, since a zero would read as no backlog.
func (h storedMetrics) collect(ctx context.Context, s scrape) error {
	overview, err := h.wholeOverview(ctx)
	if err != nil {
		return err
	}
	s.gauge("unpublished_messages", "Messages that wait in the change log for Kafka.", float64(overview.Unpublished))
	s.gauge("parked_messages", "Messages that Kafka rejected.", float64(overview.Parked))
	for _, site := range overview.Sites {
		s.with("site", site.Site).site(site)
	}
	for _, pool := range overview.Pools {
		s.with("pool", pool.Pool).pool(pool)
	}
	for _, disks := range overview.Disks {
		s.with("location", disks.Location).disks(disks)
	}
	list, err := h.Jobs.List(ctx)
	if err != nil {
		return err
	}
	s.jobs(list.Jobs)
	s.jobsOnPools(list.Jobs)
	for _, site := range overview.Sites {
		s.with("site", site.Site).jobsOfSite(site.Site, list.Jobs)
	}
	return nil
}

// scrape writes metrics that share some labels.
type scrape struct {
	metrics        chan<- prometheus.Metric
	labels, values []string
}

func (s scrape) with(label, value string) scrape {
	s.labels, s.values = append(slices.Clip(s.labels), label), append(slices.Clip(s.values), value)
	return s
}

func (s scrape) gauge(name, help string, value float64) {
	s.write(prometheus.GaugeValue, name, help, value)
}

func (s scrape) counter(name, help string, value int64) {
	s.write(prometheus.CounterValue, name, help, float64(value))
}

func (s scrape) write(kind prometheus.ValueType, name, help string, value float64) {
	s.metrics <- prometheus.MustNewConstMetric(prometheus.NewDesc("afterbeat_"+name, help, s.labels, nil), kind, value, s.values...)
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

func unixSeconds(t time.Time) float64 { return float64(t.UnixMilli()) / 1000 }
