package admin

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/schemas"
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

// overviewCollector reads the overview at each scrape, so the figures hold across restarts.
type overviewCollector struct {
	replication Replication
	log         zerolog.Logger

	readable, unpublished, parked                          *prometheus.Desc
	replicas, bytes, lag, paused, up, objectRate, byteRate *prometheus.Desc
}

func newOverviewCollector(replication Replication, log zerolog.Logger) *overviewCollector {
	describe := func(name, help string, labels ...string) *prometheus.Desc {
		return prometheus.NewDesc("afterbeat_"+name, help, labels, nil)
	}
	return &overviewCollector{
		replication: replication,
		log:         log,
		readable:    describe("metadata_up", "0 if the metadata could not be read, so that this scrape lacks the sites' figures, and otherwise 1."),
		objectRate:  describe("site_objects_per_second", "Replicas that the site confirmed each second, as the mean of the last ten.", "site"),
		byteRate:    describe("site_bytes_per_second", "Bytes that the site confirmed each second, as the mean of the last ten.", "site"),
		replicas:    describe("site_replicas", "Replicas in each state.", "site", "status"),
		bytes:       describe("site_replica_bytes", "Size of the replicas in each state.", "site", "status"),
		lag:         describe("site_lag_seconds", "For how long the oldest pending replica has been owed.", "site"),
		paused:      describe("site_paused", "1 while an operator has the site paused.", "site"),
		up:          describe("site_up", "0 while the site is down, refusing or unconfigured, and otherwise 1.", "site"),
		unpublished: describe("unpublished_messages", "Messages that wait in the change log for Kafka."),
		parked:      describe("parked_messages", "Messages that Kafka rejected."),
	}
}

func (c *overviewCollector) Describe(descs chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{c.readable, c.replicas, c.bytes, c.lag, c.paused, c.up, c.objectRate, c.byteRate, c.unpublished, c.parked} {
		descs <- desc
	}
}

func (c *overviewCollector) Collect(metrics chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	gauge := func(desc *prometheus.Desc, value float64, labels ...string) {
		metrics <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	overview, err := c.replication.Overview(ctx)
	gauge(c.readable, oneIf(err == nil))
	if err != nil {
		// The figures are left out, since a zero would read as no backlog.
		c.log.Debug().Err(err).Msg("a scrape lacks the sites' figures")
		return
	}
	for _, site := range overview.Sites {
		for status, amount := range map[string]schemas.Amount{"pending": site.Pending, "failed": site.Failed, "completed": site.Completed} {
			gauge(c.replicas, float64(amount.Count), site.Site, status)
			gauge(c.bytes, float64(amount.Bytes), site.Site, status)
		}
		gauge(c.lag, site.LagSeconds, site.Site)
		gauge(c.objectRate, site.Throughput.Objects, site.Site)
		gauge(c.byteRate, site.Throughput.Bytes, site.Site)
		gauge(c.paused, oneIf(site.Paused), site.Site)
		gauge(c.up, oneIf(site.Health == schemas.HealthUp || site.Health == schemas.HealthUnknown), site.Site)
	}
	gauge(c.unpublished, float64(overview.Unpublished))
	gauge(c.parked, float64(overview.Parked))
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
