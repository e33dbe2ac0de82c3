package populator

import (
	"context"
	"errors"
	"time"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/metadata"
)

const (
	// sweepLimit bounds one sweep, so that it does not push its own entries out of a broker with
	// little retention. The oldest work goes first, and the next sweep follows once that is done.
	sweepLimit = 50_000
	// maxPatience is how long a sweep waits for the site's processors to pass the mark. One key
	// that never succeeds holds their offset back for good.
	maxPatience = 10 * time.Minute
)

// sweeper publishes again the keys that owe a site work, and whose entries can no longer be in the
// queue. It marks the end of the topic, and waits for the site's processors to pass the mark:
// whatever was owed before the mark and is still owed then, has been lost. So a long backlog or an
// outage causes no flood of entries, while a loss is repaired within two intervals.
type sweeper struct {
	Options
	site string

	started bool
	mark    queue.Mark // nil while nothing is owed
	marked  time.Time
}

// sweepSites runs a sweeper for each site that the metadata knows, until ctx ends.
func sweepSites(ctx context.Context, options Options) {
	sweepers := map[string]*sweeper{}
	periodic.Run(ctx, options.SweepInterval, "the sweep for lost entries", options.Log, func(ctx context.Context) error {
		sites, err := options.Metadata.Sites(ctx)
		for _, site := range sites {
			if sweepers[site.Name] == nil {
				sweepers[site.Name] = &sweeper{Options: options, site: site.Name}
			}
			err = errors.Join(err, sweepers[site.Name].tick(ctx))
		}
		return err
	})
}

func (s *sweeper) tick(ctx context.Context) error {
	if !s.started {
		// After a crash the broker may have lost entries while the group's offsets survived.
		err := s.sweep(ctx, s.Metadata.Now())
		s.started = err == nil
		return err
	}
	if s.mark == nil {
		return s.remark(ctx)
	}
	passed, err := s.Queue.Passed(ctx, s.site, s.mark)
	if err != nil || !passed && s.Metadata.Now().Sub(s.marked).Abs() < maxPatience {
		return err
	}
	return s.sweep(ctx, s.marked)
}

// sweep publishes the keys that have been owing since a time.
func (s *sweeper) sweep(ctx context.Context, since time.Time) error {
	count := 0
	for keys, err := range s.Metadata.Owing(ctx, s.site, since) {
		if err != nil {
			return err
		}
		entries := make([]metadata.Change, len(keys))
		for i, key := range keys {
			entries[i] = metadata.EntryChange(s.site, key.Bucket, key.Key)
		}
		for _, err := range s.Queue.Publish(ctx, messages(entries)) {
			if err != nil && !errors.Is(err, queue.ErrRejected) {
				return err
			}
		}
		if count += len(keys); count >= sweepLimit {
			break
		}
	}
	if count > 0 {
		s.Log.Debug().Str("site", s.site).Int("entries", count).Msg("published owed keys again")
	}
	return s.remark(ctx)
}

// remark takes a new mark if anything is owed, so that an idle site costs Kafka nothing.
func (s *sweeper) remark(ctx context.Context) error {
	s.mark, s.marked = nil, s.Metadata.Now()
	for _, err := range s.Metadata.Owing(ctx, s.site, s.marked) {
		if err == nil {
			s.mark, err = s.Queue.Mark(ctx)
		}
		return err
	}
	return nil
}
