package peers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// tick is how often comparisons that are due, or have failed, are looked for.
	tick = time.Second
	// pagesPerTurn is how far one bucket's comparison goes before the others have their turn.
	pagesPerTurn = 50
	// maxBacklog is the backlog above which a comparison adds no work, so that live writes do not wait behind it.
	maxBacklog = 2000
	// refusedRest is how long a peer that has refused a comparison is left alone, at most.
	refusedRest = 5 * time.Second
)

// errBusy means that a comparison waits for the site's backlog.
var errBusy = errors.New("the site has a backlog")

// Run compares every bucket with each of its peers, again and again, until ctx ends. One gateway does so at a time.
func (s *Service) Run(ctx context.Context) {
	if len(s.Sites) == 0 {
		return
	}
	periodic.Run(ctx, tick, "taking on the comparison with peers", s.Log, func(ctx context.Context) error {
		return s.Metadata.Lead(ctx, "peers", func(ctx context.Context) {
			var sites sync.WaitGroup
			defer sites.Wait()
			for _, site := range s.Sites {
				k := keeper{Service: s, site: site, started: s.Metadata.Now(), refused: map[string]time.Time{}}
				sites.Go(func() {
					periodic.Run(ctx, min(tick, site.Interval), "the comparison with the peer "+site.Name, s.Log, k.round)
				})
			}
		})
	})
}

// keeper runs the comparisons with one peer.
type keeper struct {
	*Service
	site Site
	// started is when this gateway took them on. It compares at once, since the metadata may be from a backup.
	started time.Time
	// refused has when the peer last refused each bucket.
	refused map[string]time.Time
}

// round gives each bucket its turn, until none has more to do now.
func (k keeper) round(ctx context.Context) error {
	for {
		// The coverage is read before the rules, so that a change in between voids the conclusion.
		coverage, err := k.Metadata.Coverage(ctx)
		if err != nil {
			return err
		}
		peers, err := k.Metadata.AllPeers(ctx)
		if err != nil {
			return err
		}
		var more bool
		var refusals []error
		for _, p := range slices.DeleteFunc(peers, func(p metadata.Peer) bool { return p.Site != k.site.Name }) {
			unfinished, err := k.turn(ctx, p, premiseOf(coverage, p))
			switch {
			case err == nil:
				more = more || unfinished
			case errors.Is(err, errBusy), errors.Is(err, metadata.ErrPaused), errors.Is(err, metadata.ErrNoBucket):
			case schemas.ClassOf(err) == schemas.Refused:
				refusals = append(refusals, fmt.Errorf("bucket %s: %w", p.Bucket, err))
			default:
				return err
			}
		}
		if !more {
			return errors.Join(refusals...)
		}
	}
}

// turn takes a bucket's comparison further if it is due, and reports whether it has more to do.
func (k keeper) turn(ctx context.Context, p metadata.Peer, premise metadata.Stamp) (unfinished bool, err error) {
	at := passOf(p)
	switch {
	case at.Premise != premise:
		at = pass{Format: passFormat, Premise: premise, Failure: at.Failure}
	case at.Ended.IsZero():
	case at.Ended.Before(k.started.Truncate(time.Millisecond)), k.Metadata.Now().Sub(at.Ended).Abs() >= k.site.Interval:
		at.Ended = time.Time{}
	default:
		return false, nil
	}
	bucket, err := k.Metadata.Bucket(ctx, p.Bucket)
	if err != nil || len(bucket.Replication.Enabled(p.Site)) == 0 {
		return false, err
	}
	if at.Failure != nil && time.Since(k.refused[p.Bucket]) < min(refusedRest, k.site.Interval) {
		return false, at.Failure
	}
	link, err := k.Link(ctx, p.Bucket, p.Site)
	if err != nil || link.Peer != p {
		return true, err
	}
	for page := 0; page < pagesPerTurn && err == nil && at.Ended.IsZero(); page++ {
		if err = k.Metadata.Admit(ctx, schemas.Target{Site: p.Site}); err == nil {
			err = k.step(ctx, link, bucket, &at)
		}
	}
	if replaced, ok := errors.AsType[replacedError](err); ok {
		return true, k.Metadata.MeetPeer(ctx, p, replaced.installation)
	}
	if at.Failure, _ = errors.AsType[*schemas.Error](err); schemas.ClassOf(err) == schemas.Refused {
		k.refused[p.Bucket] = time.Now()
	}
	if link.Peer.Pass = at.encode(); link.Peer != p {
		err = errors.Join(err, k.Metadata.SavePass(ctx, link.Peer))
	}
	return at.Ended.IsZero(), err
}

// replacedError means that the peer is another installation than it was, or has answered for the first time.
type replacedError struct{ installation string }

func (e replacedError) Error() string { return "the peer is now the installation " + e.installation }

// step compares one page.
func (k keeper) step(ctx context.Context, link Link, bucket metadata.Bucket, at *pass) error {
	next, first := *at, at.Began.IsZero()
	if first {
		next.Began = k.Metadata.Now()
	}
	if first || at.Failure != nil {
		if installation, err := link.Routes.Identify(ctx); err != nil {
			return err
		} else if installation != link.Peer.Installation {
			return replacedError{installation}
		}
	}
	page, err := link.Compare(ctx, bucket, "", at.After, func(gaps []metadata.PeerGap) error { return k.mend(ctx, link, gaps) })
	if err != nil {
		return err
	}
	if page.Answer.Installation != link.Peer.Installation {
		return replacedError{page.Answer.Installation}
	}
	if next.After, next.Failure = page.Through, nil; first {
		next.BeganThere = page.Answer.Time
	}
	if page.Last() {
		if err := k.conclude(ctx, link, next); err != nil {
			return err
		}
		next = pass{Format: passFormat, Ended: k.Metadata.Now()}
	}
	*at = next
	return nil
}

func (k keeper) mend(ctx context.Context, link Link, gaps []metadata.PeerGap) error {
	sites, err := k.Metadata.Sites(ctx)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(sites, func(site metadata.Site) bool { return site.Name == link.Name && site.Pending.Count > maxBacklog }) {
		return errBusy
	}
	owed, err := link.Mend(ctx, gaps)
	if owed.Count > 0 {
		k.Log.Info().Str("site", link.Name).Str("bucket", link.Peer.Bucket).Int64("versions", owed.Count).Msg("sending the peer what it lacks")
	}
	return err
}

// conclude records a whole comparison on both sides, which frees the tombstones from before it.
func (k keeper) conclude(ctx context.Context, link Link, at pass) error {
	if err := link.Routes.Confirm(ctx, link.Call, at.BeganThere); err != nil {
		return err
	}
	if link.Peer.Confirmed.IsZero() {
		// What it refused before it was set up, or before it was replaced, it may take now.
		if _, err := k.Metadata.Retry(ctx, schemas.Selection{Site: link.Name, Bucket: link.Peer.Bucket}); err != nil {
			return err
		}
	}
	return errors.Join(
		k.Metadata.ConfirmPeer(ctx, link.Peer, at.Began),
		k.Metadata.Covered(ctx, metadata.Coverage{Site: link.Name, Bucket: link.Peer.Bucket, Since: at.Premise}),
	)
}
