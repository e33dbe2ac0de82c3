package metadata

import (
	"maps"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// Counts is how many of a site's replicas are in each state, and how its deliveries have ended.
type Counts struct {
	Pending, Failed, Completed, Held schemas.Amount
	schemas.Outcomes
}

// Only deletes are held, and they have no bytes.
const countColumns = `pending, pending_bytes, failed, failed_bytes, completed, completed_bytes, held, completions, completion_bytes, failures, failure_bytes`

func (c *Counts) columns() []any {
	return []any{
		&c.Pending.Count, &c.Pending.Bytes, &c.Failed.Count, &c.Failed.Bytes, &c.Completed.Count, &c.Completed.Bytes, &c.Held.Count,
		&c.Completions.Count, &c.Completions.Bytes, &c.Failures.Count, &c.Failures.Bytes,
	}
}

// count notes that n replicas of a size have entered a state, or left it if n is negative.
func (t *tx) count(site string, status schemas.Status, n, size int64) {
	counts := t.counts[site]
	var amount *schemas.Amount
	switch status {
	case schemas.Pending:
		amount = &counts.Pending
	case schemas.Failed:
		amount = &counts.Failed
	case schemas.Completed:
		amount = &counts.Completed
	case schemas.Held:
		amount = &counts.Held
	default:
		return
	}
	amount.Add(schemas.Amount{Count: n, Bytes: n * size})
	t.counts[site], t.wrote = counts, true
}

func (t *tx) countOutcome(site string, outcome schemas.Outcomes) {
	counts := t.counts[site]
	counts.Completions.Add(outcome.Completions)
	counts.Failures.Add(outcome.Failures)
	t.counts[site], t.wrote = counts, true
}

// saveCounts adds up all the writes of a transaction in one update for each site.
func (t *tx) saveCounts() error {
	for _, site := range slices.Sorted(maps.Keys(t.counts)) {
		c := t.counts[site]
		err := t.run(`UPDATE sites SET pending = pending + $2, pending_bytes = pending_bytes + $3, failed = failed + $4,
			failed_bytes = failed_bytes + $5, completed = completed + $6, completed_bytes = completed_bytes + $7, held = held + $8,
			completions = completions + $9, completion_bytes = completion_bytes + $10, failures = failures + $11,
			failure_bytes = failure_bytes + $12 WHERE name = $1`,
			site, c.Pending.Count, c.Pending.Bytes, c.Failed.Count, c.Failed.Bytes, c.Completed.Count, c.Completed.Bytes, c.Held.Count,
			c.Completions.Count, c.Completions.Bytes, c.Failures.Count, c.Failures.Bytes)
		if err != nil {
			return err
		}
	}
	return nil
}
