package peers

import (
	"context"
	"crypto/sha256"
	"encoding/json"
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
	refusedRest = 10 * time.Second

	passFormat = 1
)

// errBusy means that a comparison waits for the site's backlog.
var errBusy = errors.New("the site has a backlog")

// pass is where the comparison of a bucket with a peer stands. Its JSON is a stored format.
type pass struct {
	Format int `json:"format"`
	// Rules is a digest of the config that it holds for.
	Rules string `json:"rules"`
	// Began is by our clock, and BeganThere by the peer's.
	Began      time.Time `json:"began,omitzero"`
	BeganThere time.Time `json:"beganThere,omitzero"`
	// Premise is the bucket's metadata.Coverage as it began.
	Premise metadata.Stamp    `json:"premise,omitempty"`
	After   schemas.PeerEntry `json:"after,omitzero"`
	Ended   time.Time         `json:"ended,omitzero"`
}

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
				k := keeper{Service: s, site: site, started: s.Metadata.Now(), refused: map[string]refusedAt{}}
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
	refused map[string]refusedAt
}

type refusedAt struct {
	time time.Time
	err  error
}

// round gives each bucket its turn, until none has more to do now.
func (k keeper) round(ctx context.Context) error {
	for {
		peers, err := k.Metadata.AllPeers(ctx)
		if err != nil {
			return err
		}
		var more bool
		var failures []error
		for _, p := range peers {
			if p.Site != k.site.Name {
				continue
			}
			if last, ok := k.refused[p.Bucket]; ok && time.Since(last.time) < min(refusedRest, k.site.Interval) && p.Pass != "" {
				failures = append(failures, last.err)
				continue
			}
			unfinished, err := k.turn(ctx, p)
			if more = more || unfinished && err == nil; err == nil || errors.Is(err, errBusy) || errors.Is(err, metadata.ErrPaused) || errors.Is(err, metadata.ErrNoBucket) {
				continue
			}
			err = fmt.Errorf("bucket %s: %w", p.Bucket, err)
			if schemas.ClassOf(err) != schemas.Refused {
				return err
			}
			k.refused[p.Bucket], failures = refusedAt{time.Now(), err}, append(failures, err)
		}
		if !more {
			return errors.Join(failures...)
		}
	}
}

// turn takes a bucket's comparison further if it is due, and reports whether it has more to do.
func (k keeper) turn(ctx context.Context, p metadata.Peer) (unfinished bool, err error) {
	bucket, err := k.Metadata.Bucket(ctx, p.Bucket)
	if err != nil || len(bucket.Replication.Enabled(p.Site)) == 0 {
		return false, err
	}
	var at pass
	rules := fmt.Sprintf("%x", sha256.Sum256([]byte(bucket.Replication.Document)))
	switch known := json.Unmarshal([]byte(p.Pass), &at) == nil && at.Format == passFormat && at.Rules == rules; {
	case known && at.Ended.IsZero():
	case known && !at.Ended.Before(k.started.Truncate(time.Millisecond)) && k.Metadata.Now().Sub(at.Ended).Abs() < k.site.Interval:
		return false, nil
	default:
		at = pass{Format: passFormat, Rules: rules}
	}
	link, err := k.Link(ctx, p.Bucket, p.Site)
	for range pagesPerTurn {
		if err != nil || !at.Ended.IsZero() {
			break
		}
		err = k.step(ctx, &link, &at)
	}
	if link.Peer.Site == "" {
		return false, err
	}
	text, _ := json.Marshal(at) // it always encodes
	if link.Peer.Pass = string(text); link.Peer != p {
		err = errors.Join(err, k.Metadata.SavePass(ctx, link.Peer))
	}
	return at.Ended.IsZero(), err
}

// step compares one page.
func (k keeper) step(ctx context.Context, link *Link, at *pass) error {
	if err := k.Metadata.Admit(ctx, schemas.Target{Site: link.Name}); err != nil {
		return err
	}
	next := *at
	if next.Began.IsZero() {
		// This comes before the rules are read, so that a change in between voids the conclusion.
		coverage, err := k.Metadata.Coverage(ctx)
		if err != nil {
			return err
		}
		if i := slices.IndexFunc(coverage, func(c metadata.Coverage) bool { return c.Site == link.Name && c.Bucket == link.Peer.Bucket }); i >= 0 {
			next.Premise = coverage[i].Since
		}
		next.Began = k.Metadata.Now()
	}
	bucket, err := k.Metadata.Bucket(ctx, link.Peer.Bucket)
	if err != nil {
		return err
	}
	page, err := link.Compare(ctx, bucket, "", at.After, func(gaps []metadata.PeerGap) error { return k.mend(ctx, *link, gaps) })
	if err != nil {
		return err
	}
	if replaced := page.Answer.Installation != link.Peer.Installation; replaced {
		if link.Peer.Installation = page.Answer.Installation; !at.Began.IsZero() {
			*at = pass{Format: passFormat, Rules: at.Rules}
			return nil
		}
	}
	if next.After = page.Through; next.BeganThere.IsZero() {
		next.BeganThere = page.Answer.Time
	}
	if page.Last() {
		if err := k.conclude(ctx, *link, next); err != nil {
			return err
		}
		next = pass{Format: passFormat, Rules: at.Rules, Ended: k.Metadata.Now()}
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
	return errors.Join(
		k.Metadata.SavePass(ctx, link.Peer),
		k.Metadata.ConfirmPeer(ctx, link.Peer, at.Began),
		k.Metadata.Covered(ctx, metadata.Coverage{Site: link.Name, Bucket: link.Peer.Bucket, Since: at.Premise}),
	)
}
