package metadata

import (
	"context"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Sample is a site's counters and lag at one time.
type Sample struct {
	Taken time.Time
	schemas.Outcomes
	Lag time.Duration
}

// AddSample records a sample, unless another gateway has taken that one. It forgets those that no
// history reaches.
func (s *Store) AddSample(ctx context.Context, site string, sample Sample) error {
	return s.update(ctx, func(t *tx) error {
		err := t.run(`INSERT INTO site_samples (site, taken, completions, completion_bytes, failures, failure_bytes, lag)
			VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING`, site, sample.Taken.UnixMilli(),
			sample.Completions.Count, sample.Completions.Bytes, sample.Failures.Count, sample.Failures.Bytes, sample.Lag.Milliseconds())
		if err != nil {
			return err
		}
		return t.run(`DELETE FROM site_samples WHERE site = $1 AND taken < `+lastSampleBy, site, sample.Taken.Add(-schemas.MaxHistory).UnixMilli())
	})
}

const lastSampleBy = `COALESCE((SELECT MAX(taken) FROM site_samples WHERE site = $1 AND taken <= $2), 0)`

// Samples returns the last sample taken by a time, if there is one, and all later ones.
func (s *Store) Samples(ctx context.Context, site string, from time.Time) ([]Sample, error) {
	return list(s.read(ctx), func(r scanner) (sample Sample, err error) {
		var lag int64
		err = r.Scan(timeColumn{&sample.Taken}, &sample.Completions.Count, &sample.Completions.Bytes, &sample.Failures.Count, &sample.Failures.Bytes, &lag)
		sample.Lag = time.Duration(lag) * time.Millisecond
		return sample, err
	}, `SELECT taken, completions, completion_bytes, failures, failure_bytes, lag FROM site_samples
		WHERE site = $1 AND taken >= `+lastSampleBy+` ORDER BY taken`, site, from.UnixMilli())
}
