package metadata

import (
	"context"
	"slices"
)

// Coverage says whether all the versions that a bucket's rules match have been owed to a site.
type Coverage struct {
	Site   string
	Bucket string
	// Since is empty if they have. Otherwise it stamps the change of rules that some of them predate.
	Since Stamp
}

// Coverage returns an item for each bucket and each site that it has an enabled rule for, by site and bucket.
func (s *Store) Coverage(ctx context.Context) ([]Coverage, error) {
	return list(s.read(ctx), func(r scanner) (c Coverage, err error) {
		err = r.Scan(&c.Site, &c.Bucket, &c.Since)
		return c, err
	}, `SELECT site, bucket, since FROM coverage ORDER BY site, bucket`)
}

// Covered records that a backfill has ended, unless the rules have come to match more since it read c.
func (s *Store) Covered(ctx context.Context, c Coverage) error {
	return s.update(ctx, func(t *tx) error {
		return t.run(`UPDATE coverage SET since = '' WHERE site = $1 AND bucket = $2 AND since = $3`, c.Site, c.Bucket, c.Since)
	})
}

func (t *tx) updateCoverage(bucket string, before, after *Replication, revision string) error {
	for _, site := range slices.Compact(slices.Sorted(slices.Values(slices.Concat(before.Sites(), after.Sites())))) {
		var err error
		switch rules := after.Enabled(site); {
		case len(rules) == 0:
			err = t.run(`DELETE FROM coverage WHERE site = $1 AND bucket = $2`, site, bucket)
		case matchesMore(rules, before.Enabled(site)):
			err = t.run(`INSERT INTO coverage (site, bucket, since)
				VALUES ($1, $2, CASE WHEN EXISTS (SELECT 1 FROM versions WHERE bucket = $2) THEN $3 ELSE '' END)
				ON CONFLICT (site, bucket) DO UPDATE SET since = excluded.since`, site, bucket, revision)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// matchesMore reports whether a site's rules may match a version that its former ones did not.
func matchesMore(rules, former []Rule) bool {
	same := slices.EqualFunc(rules, former, func(a, b Rule) bool {
		return a.Prefix == b.Prefix && a.DeleteMarkers == b.DeleteMarkers && slices.Equal(a.Tags, b.Tags)
	})
	// Priorities decide about markers, so any former rule without them may have kept one back.
	keptMarkers := slices.ContainsFunc(former, func(old Rule) bool { return !old.DeleteMarkers })
	return !same && slices.ContainsFunc(rules, func(rule Rule) bool {
		return rule.DeleteMarkers && keptMarkers || !slices.ContainsFunc(former, func(old Rule) bool { return old.matches(rule.Prefix, rule.Tags) })
	})
}
