package admin

import (
	"context"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// throughputSpan is what Backbeat's throughput is the mean of.
const throughputSpan = 15 * time.Minute

// crrFigures has only the types that were asked for.
type crrFigures struct {
	Backlog     *figure[int64]  `json:"backlog,omitempty"`
	Pending     *figure[int64]  `json:"pending,omitempty"`
	Completions *figure[int64]  `json:"completions,omitempty"`
	Failures    *figure[int64]  `json:"failures,omitempty"`
	Throughput  *figure[string] `json:"throughput,omitempty"`
}

type figure[T int64 | string] struct {
	Description string `json:"description"`
	Results     struct {
		Count T `json:"count"`
		Size  T `json:"size"`
	} `json:"results"`
}

func newFigure[T int64 | string](description string, count, size T) *figure[T] {
	f := &figure[T]{Description: description}
	f.Results.Count, f.Results.Size = count, size
	return f
}

func (h handler) crrMetrics(r *http.Request) (figures crrFigures, err error) {
	kind, err := pathValue(r, "type")
	if err != nil {
		return figures, err
	}
	if kinds := []string{"backlog", "pending", "completions", "failures", "throughput"}; kind != "" && !slices.Contains(kinds, kind) {
		return figures, schemas.Errorf(schemas.Refused, codeNoSuchRoute, "there is no metric %.64q (have: %s)", kind, strings.Join(kinds, ", "))
	}
	sites, err := h.sitesAlone(r)
	if err != nil {
		return figures, err
	}
	wants := func(name string) bool { return kind == "" || kind == name }

	var pending schemas.Amount
	for _, site := range sites {
		pending.Add(site.Pending)
	}
	if wants("backlog") {
		figures.Backlog = newFigure("Replicas that are PENDING (count), and their bytes (size)", pending.Count, pending.Bytes)
	}
	if wants("pending") {
		figures.Pending = newFigure("Replicas that are PENDING (count), and their bytes (size)", pending.Count, pending.Bytes)
	}
	if wants("completions") || wants("failures") {
		day, _, err := h.sumHistory(r.Context(), sites, schemas.MaxHistory)
		if err != nil {
			return figures, err
		}
		if wants("completions") {
			figures.Completions = newFigure("Deliveries that completed in the last 24 hours (count), and their bytes (size)", day.Completions.Count, day.Completions.Bytes)
		}
		if wants("failures") {
			figures.Failures = newFigure("Deliveries that failed in the last 24 hours (count), and their bytes (size)", day.Failures.Count, day.Failures.Bytes)
		}
	}
	if wants("throughput") {
		_, rate, err := h.sumHistory(r.Context(), sites, throughputSpan)
		if err != nil {
			return figures, err
		}
		figures.Throughput = newFigure("Deliveries (count) and bytes (size) completed each second, as the mean of the last 15 minutes", twoDecimals(rate.Objects), twoDecimals(rate.Bytes))
	}
	return figures, nil
}

// sumHistory returns the sites' outcomes in a span, and their completions each second.
func (h handler) sumHistory(ctx context.Context, sites []schemas.SiteStatus, span time.Duration) (sum schemas.Outcomes, rate schemas.Throughput, err error) {
	for _, site := range sites {
		history, err := h.Replication.History(ctx, site.Site, span)
		if err != nil {
			return sum, rate, err
		}
		sum.Completions.Add(history.Completions)
		sum.Failures.Add(history.Failures)
	}
	return sum, schemas.Throughput{Objects: float64(sum.Completions.Count) / span.Seconds(), Bytes: float64(sum.Completions.Bytes) / span.Seconds()}, nil
}

func twoDecimals(number float64) string { return strconv.FormatFloat(number, 'f', 2, 64) }
