package delivery

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/peers"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// maxUnfilled is how many of the buckets that wait for a backfill a recovery point names.
const maxUnfilled = 10

// Overview returns the state of every configured site, of any other that is still owed work, and of the pools.
// Its cost does not grow with the number of objects, or with the backlog.
func (s *Service) Overview(ctx context.Context) (schemas.Overview, error) {
	store := s.options.Metadata
	// The order keeps the recovery points true. What is acknowledged by now shows in the sites, and a
	// backfill that has ended by the first read has settled by the second.
	now := store.Now()
	coverage, err := store.Coverage(ctx)
	if err != nil {
		return schemas.Overview{}, err
	}
	stored, err := store.Sites(ctx)
	if err != nil {
		return schemas.Overview{}, err
	}
	overview := schemas.Overview{Sites: []schemas.SiteStatus{}}
	for _, site := range s.options.Sites {
		state := metadata.Site{Name: site.Name}
		if at := slices.IndexFunc(stored, func(other metadata.Site) bool { return other.Name == site.Name }); at >= 0 {
			state = stored[at]
			stored = slices.Delete(stored, at, at+1)
		}
		status, report := siteStatus(state, coverage, now), s.health.Report(site.Name)
		status.Health, status.Error = report.Health, report.Error
		status.Throughput, status.Transfers = s.options.Live.Figures(ctx, site.Name)
		status.BandwidthLimit = *cmp.Or(state.BytesPerSecond, &site.Bandwidth)
		if site.Guard.Window > 0 {
			status.DeleteGuard = &schemas.DeleteGuard{Limit: site.Guard.Limit, WindowSeconds: site.Guard.Window.Seconds()}
		}
		overview.Sites = append(overview.Sites, status)
	}
	for _, state := range stored {
		if !state.OldestLacking.IsZero() {
			status := siteStatus(state, coverage, now)
			status.Health, status.Error = schemas.HealthUnconfigured, "the config has no site of this name; what it is owed waits for it"
			overview.Sites = append(overview.Sites, status)
		}
	}
	if overview.Pools, err = s.options.Blobs.Status(ctx); err != nil {
		return schemas.Overview{}, err
	}
	if overview.Peers, err = peers.Statuses(ctx, store, coverage); err != nil {
		return schemas.Overview{}, err
	}
	overview.Unpublished, overview.Parked, err = store.Unpublished(ctx)
	return overview, err
}

func siteStatus(state metadata.Site, coverage []metadata.Coverage, now time.Time) schemas.SiteStatus {
	return schemas.SiteStatus{
		Site: state.Name, Paused: state.Paused, ResumeAt: state.ResumeAt,
		Pending: state.Pending, Failed: state.Failed, Completed: state.Completed, Held: state.Held, Outcomes: state.Outcomes,
		LagSeconds: state.Lag(now).Seconds(), RecoveryPoint: recoveryPoint(state, coverage, now),
	}
}

// recoveryPoint returns nil for a site that no rule protects anything with, since "all is there" would mislead.
func recoveryPoint(state metadata.Site, coverage []metadata.Coverage, now time.Time) *schemas.RecoveryPoint {
	now = now.Truncate(time.Millisecond).UTC()
	point, named := schemas.RecoveryPoint{Time: now}, false
	for _, c := range coverage {
		if named = named || c.Site == state.Name; c.Site != state.Name || c.Since == "" {
			continue
		}
		if c.Since.Time().After(point.OnlySince) {
			point.OnlySince = c.Since.Time()
		}
		if len(point.Unfilled) < maxUnfilled {
			point.Unfilled = append(point.Unfilled, c.Bucket)
		}
	}
	switch {
	case state.OldestLacking.IsZero() && !named:
		return nil
	case !state.OldestLacking.IsZero() && state.OldestLacking.Before(now):
		point.Time, point.AgeSeconds = state.OldestLacking, now.Sub(state.OldestLacking).Seconds()
	}
	return &point
}
