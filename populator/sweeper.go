package populator

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// sweepLimit bounds one sweep, so that it does not push its own entries out of a broker with
	// little retention. The oldest work goes first, and the next sweep goes on from there once that is done.
	sweepLimit = 50_000
	// maxPatience is how long a sweep waits for the target's processors to pass the mark. One key
	// that never succeeds holds their offset back for good.
	maxPatience = 10 * time.Minute
)

// sweeper publishes again the keys or blobs that owe a target work, and whose entries can no longer be in the
// queue. It marks the end of the topic, and waits for the target's processors to pass the mark:
// whatever was owed before the mark and is still owed then, has been lost. So a long backlog or an
// outage causes no flood of entries, while a loss is repaired within two intervals.
type sweeper struct {
	Options
	// name is the site or location, and group its consumer group.
	name, group string
	owed        owedWalk
	limit       int

	started bool
	mark    queue.Mark // nil while nothing is owed
	marked  time.Time
	// walk is what the limit has kept a sweep from, or nil. If each began at the oldest, work that stays
	// owed, as that of a home which is down does, would keep all that is behind it from being published.
	walk *walk
}

// walk is an owedWalk that is under way.
type walk struct {
	next func() ([]metadata.Change, error, bool)
	stop func()
}

// sweepTargets runs a sweeper for each site and each location that the metadata knows, until ctx ends.
func sweepTargets(ctx context.Context, options Options) {
	store, sweepers := options.Metadata, map[string]*sweeper{}
	defer func() {
		for _, s := range sweepers {
			s.endWalk()
		}
	}()
	tick := func(ctx context.Context, group, name string, owed owedWalk) error {
		if sweepers[group] == nil {
			sweepers[group] = &sweeper{Options: options, group: group, name: name, owed: owed, limit: sweepLimit}
		}
		return sweepers[group].tick(ctx)
	}
	periodic.Run(ctx, options.SweepInterval, "the sweep for lost entries", options.Log, func(ctx context.Context) error {
		sites, sitesErr := store.Sites(ctx)
		locations, locationsErr := store.Locations(ctx)
		err := errors.Join(sitesErr, locationsErr)
		for _, site := range sites {
			err = errors.Join(err, tick(ctx, site.Name, site.Name, owedKeys(store)))
		}
		for _, location := range locations {
			err = errors.Join(err, tick(ctx, schemas.LocationGroup(location.Name), location.Name, store.OwedMoves))
		}
		return err
	})
}

// owedWalk yields, a page at a time, the entries of what a target has been owed since a time or longer.
type owedWalk func(ctx context.Context, target string, since time.Time) iter.Seq2[[]metadata.Change, error]

func owedKeys(store *metadata.Store) owedWalk {
	return func(ctx context.Context, site string, since time.Time) iter.Seq2[[]metadata.Change, error] {
		return func(yield func([]metadata.Change, error) bool) {
			for keys, err := range store.Owing(ctx, site, since) {
				entries := make([]metadata.Change, len(keys))
				for i, key := range keys {
					entries[i] = metadata.EntryChange(site, key.Bucket, key.Key)
				}
				if !yield(entries, err) {
					return
				}
			}
		}
	}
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
	passed, err := s.Queue.Passed(ctx, s.group, s.mark)
	if err != nil || !passed && s.Metadata.Now().Sub(s.marked).Abs() < maxPatience {
		return err
	}
	return s.sweep(ctx, s.marked)
}

// sweep publishes what has been owed since a time, or more of what the last sweep has left.
func (s *sweeper) sweep(ctx context.Context, since time.Time) error {
	if s.walk == nil {
		next, stop := iter.Pull2(s.owed(ctx, s.name, since))
		s.walk = &walk{next: next, stop: stop}
	}
	count := 0
	for count < s.limit {
		entries, err, more := s.walk.next()
		if !more {
			s.endWalk()
			break
		}
		if err == nil {
			err = s.publish(ctx, entries)
		}
		if err != nil {
			s.endWalk()
			return err
		}
		count += len(entries)
	}
	if count > 0 {
		s.Log.Debug().Str("target", s.group).Int("entries", count).Msg("published owed work again")
	}
	return s.remark(ctx)
}

func (s *sweeper) publish(ctx context.Context, entries []metadata.Change) error {
	for _, err := range s.Queue.Publish(ctx, messages(entries)) {
		if err != nil && !errors.Is(err, queue.ErrRejected) {
			return err
		}
	}
	return nil
}

func (s *sweeper) endWalk() {
	if s.walk != nil {
		s.walk.stop()
		s.walk = nil
	}
}

// remark takes a new mark if anything is owed, so that an idle target costs Kafka nothing.
func (s *sweeper) remark(ctx context.Context) error {
	s.mark, s.marked = nil, s.Metadata.Now()
	for _, err := range s.owed(ctx, s.name, s.marked) {
		if err == nil {
			s.mark, err = s.Queue.Mark(ctx)
		}
		return err
	}
	return nil
}
