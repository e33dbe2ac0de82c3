package monitoring

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
)

var (
	selector = regexp.MustCompile(`\b(afterbeat_\w+)(?:\{([^}]*)\})?`)
	matcher  = regexp.MustCompile(`(\w+)(=~?)"([^"]*)"`)
	// grouping applies to the next metric after it.
	grouping = regexp.MustCompile(`by \(([^)]*)\)`)
	// shownLabel is a label in an alert's summary, a legend or a variable's query.
	shownLabel = regexp.MustCompile(`\$labels\.(\w+)|\{\{(\w+)\}\}|, (\w+)\)$`)
)

type alert struct {
	Alert, Expr string
	Labels      struct{ Severity string }
	Annotations struct{ Summary, Runbook string }
}

func read(t *testing.T, path string) []byte {
	data, err := os.ReadFile("../../" + path)
	require.NoError(t, err)
	return data
}

func alerts(t *testing.T) (all []alert) {
	var file struct{ Groups []struct{ Rules []alert } }
	require.NoError(t, yaml.Unmarshal(read(t, "deploy/prometheus/alerts.yaml"), &file))
	for _, group := range file.Groups {
		all = append(all, group.Rules...)
	}
	require.NotEmpty(t, all)
	return all
}

// scraped has the values of each label of each metric.
type scraped map[string]map[string][]string

// scrape returns the metrics of a server that has a pool, and has replicated and verified, as some exist only then.
func scrape(t *testing.T) scraped {
	pair := servertest.StartPair(t, func(o *server.Options) { servertest.AddPool(t, o, placement.NewConfig("main", "a", "b")) })
	pair.Photos.Put(t, "cat", bucket.Random(10))
	pair.Source.Await(t, servertest.Settled)
	started, err := pair.Source.Admin.StartJob(t.Context(), schemas.JobSpec{Kind: schemas.JobVerify, Bucket: "photos", Site: "backup"})
	require.NoError(t, err)
	servertest.Eventually(t, func(c *assert.CollectT) {
		job, err := pair.Source.Admin.Job(t.Context(), started.ID)
		require.NoError(c, err)
		require.Equal(c, schemas.JobCompleted, job.State)
	})
	response, err := http.Get(pair.Source.Addresses.AdminURL() + "/metrics")
	require.NoError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)

	metrics := scraped{}
	for line := range strings.Lines(string(text)) {
		if !strings.HasPrefix(line, "afterbeat_") {
			continue
		}
		series := selector.FindStringSubmatch(line)
		if metrics[series[1]] == nil {
			metrics[series[1]] = map[string][]string{"job": nil, "instance": nil} // Prometheus adds these
		}
		for _, label := range matcher.FindAllStringSubmatch(series[2], -1) {
			metrics[series[1]][label[1]] = append(metrics[series[1]][label[1]], label[3])
		}
	}
	return metrics
}

// check holds a query, and the text that shows its result, to the metrics.
func (s scraped) check(t *testing.T, query, shown string) {
	selectors := selector.FindAllStringSubmatch(query, -1)
	require.NotEmpty(t, selectors, query)
	for _, found := range selectors {
		require.Contains(t, s, found[1], query)
		require.Empty(t, strings.Trim(matcher.ReplaceAllString(found[2], ""), ", "), "this test cannot read a matcher of %s", query)
		for _, m := range matcher.FindAllStringSubmatch(found[2], -1) {
			require.Contains(t, s[found[1]], m[1], query)
			if !strings.HasPrefix(m[3], "$") {
				require.Subset(t, s[found[1]][m[1]], strings.Split(m[3], "|"), query)
			}
		}
	}
	for _, at := range grouping.FindAllStringSubmatchIndex(query, -1) {
		grouped := selector.FindStringSubmatch(query[at[1]:])[1]
		for label := range strings.SplitSeq(query[at[2]:at[3]], ", ") {
			require.Contains(t, s[grouped], label, query)
		}
	}
	for _, found := range shownLabel.FindAllStringSubmatch(shown, -1) {
		label := strings.Join(found[1:], "")
		require.Contains(t, s[selectors[0][1]], label, shown)
		if outermost := grouping.FindStringSubmatch(query); outermost != nil {
			require.Contains(t, strings.Split(outermost[1], ", "), label, "%s drops a label of %s", query, shown)
		}
	}
}

func TestEveryMetricAndLabelThatIsNamedExists(t *testing.T) {
	metrics := scrape(t)
	t.Run("alerts", func(t *testing.T) {
		for _, a := range alerts(t) {
			metrics.check(t, a.Expr, a.Annotations.Summary)
		}
	})
	t.Run("grafana", func(t *testing.T) {
		var dashboard struct {
			Templating struct {
				List []struct{ Type, Query string }
			}
			Panels []struct {
				Type, Title string
				Targets     []struct{ Expr, LegendFormat string }
			}
		}
		require.NoError(t, json.Unmarshal(read(t, "deploy/grafana/afterbeat.json"), &dashboard))
		require.NotEmpty(t, dashboard.Panels)
		for _, variable := range dashboard.Templating.List {
			if variable.Type == "query" {
				metrics.check(t, variable.Query, variable.Query)
			}
		}
		for _, panel := range dashboard.Panels {
			require.Equal(t, panel.Type == "row", len(panel.Targets) == 0, panel.Title)
			for _, target := range panel.Targets {
				metrics.check(t, target.Expr, target.LegendFormat)
			}
		}
	})
	t.Run("manual", func(t *testing.T) {
		var described []string
		for _, found := range selector.FindAllStringSubmatch(string(read(t, "docs/monitoring.md")), -1) {
			require.Contains(t, metrics, found[1])
			described = append(described, found[1])
		}
		for name := range metrics {
			require.True(t, slices.Contains(described, name), "the manual lacks %s", name)
		}
	})
}

func TestEveryAlertIsInTheManualAndPointsIntoTheRunbook(t *testing.T) {
	var sections []string
	for line := range strings.Lines(string(read(t, "docs/runbook.md"))) {
		if strings.HasPrefix(line, "#") {
			sections = append(sections, "docs/runbook.md#"+strings.ToLower(strings.Join(strings.Fields(line)[1:], "-")))
		}
	}
	manual := string(read(t, "docs/monitoring.md"))
	for _, a := range alerts(t) {
		require.NotEmpty(t, a.Annotations.Summary, a.Alert)
		require.Contains(t, sections, a.Annotations.Runbook, a.Alert)
		require.Contains(t, manual, "| `"+a.Alert+"` | "+a.Labels.Severity+" |")
	}
}
