package compare

import (
	"context"
	"iter"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/metadata"
)

// sourcePage is how many of the source's versions are read at a time.
const sourcePage = 500

type merged = jobs.Pair[[]metadata.Standing, backend.History]

// pair is what the source and the site have under one key, each newest first. They were read at different times.
type pair struct {
	key    string
	source []metadata.Standing
	site   []backend.Listed
	// unlisted means that the site's listing does not have the key in its place, so that site says nothing.
	unlisted bool
}

func pairOf(m merged) pair {
	p := pair{key: m.Key}
	if m.Own != nil {
		p.source, p.unlisted = *m.Own, m.Unsorted
	}
	if m.Listed != nil {
		p.site = m.Listed.Versions
	}
	return p
}

// pairs merges the source's keys with the site's.
func (c *comparison) pairs(cursor jobs.Cursor) func(context.Context) iter.Seq2[merged, error] {
	return jobs.Merge[[]metadata.Standing, backend.History]{
		Backend: "the site " + c.spec.Site,
		Page: func(ctx context.Context, from string) ([][]metadata.Standing, error) {
			return c.Metadata.Standings(ctx, metadata.Range{Bucket: c.spec.Bucket, Prefix: c.spec.Prefix, From: from, Limit: sourcePage}, c.spec.Site)
		},
		Key: func(source []metadata.Standing) string { return source[0].Key },
		List: func(ctx context.Context, resume string) iter.Seq2[backend.History, error] {
			if c.blind {
				return func(func(backend.History, error) bool) {}
			}
			return c.reader.List(ctx, c.spec.Prefix, resume)
		},
		Place:  func(history backend.History) (string, string) { return history.Key, history.Resume },
		Sorts:  func(key string) bool { return c.blind || c.reader.Sorts(key) },
		Extras: c.wantsExtra(),
	}.Pairs(cursor)
}

func (c *comparison) wantsExtra() bool { return c.verifies() && !c.spec.IgnoreExtra }
