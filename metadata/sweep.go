package metadata

import (
	"context"
	"iter"
	"time"
)

// sweepPage is how many keys one query of a sweep reads.
const sweepPage = 500

// OwingKey is a key that has work for a site.
type OwingKey struct {
	Bucket string
	Key    string
}

// Owing walks, a page at a time, the keys that have had work for a site since the given time or
// longer: PENDING versions oldest first, then uploads to abort, then rechecks. A key may come twice.
func (s *Store) Owing(ctx context.Context, site string, since time.Time) iter.Seq2[[]OwingKey, error] {
	queries := []string{
		`SELECT owed_at, bucket, key FROM replicas WHERE site = $1 AND status = 'PENDING' AND owed_at > 0 AND owed_at <= $2
			AND (owed_at, bucket, key) > ($3, $4, $5) ORDER BY owed_at, bucket, key LIMIT $6`,
		`SELECT due, bucket, key FROM site_uploads WHERE site = $1 AND due > 0 AND due <= $2
			AND (due, bucket, key) > ($3, $4, $5) ORDER BY due, bucket, key LIMIT $6`,
		`SELECT due, bucket, key FROM rechecks WHERE site = $1 AND due > 0 AND due <= $2
			AND (due, bucket, key) > ($3, $4, $5) ORDER BY due, bucket, key LIMIT $6`,
	}
	return func(yield func([]OwingKey, error) bool) {
		for _, query := range queries {
			var at int64
			var last OwingKey
			for more := true; more; {
				page, err := list(s.read(ctx), func(r scanner) (OwingKey, error) {
					err := r.Scan(&at, &last.Bucket, keyColumn{&last.Key})
					return last, err
				}, query, site, since.UnixMilli(), at, last.Bucket, keyBytes(last.Key), sweepPage)
				if err != nil {
					yield(nil, err)
					return
				}
				if len(page) > 0 && !yield(page, nil) {
					return
				}
				more = len(page) == sweepPage
			}
		}
	}
}
