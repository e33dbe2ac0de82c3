package delivery

import (
	"cmp"
	"context"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// RefreshInterval is how often Refresh is to be called.
const RefreshInterval = time.Second

// SetPause pauses or resumes a site, across restarts. Requests under way finish.
func (s *Service) SetPause(ctx context.Context, site string, pause schemas.Pause) error {
	if _, err := s.options.Sites.Find(site); err != nil {
		return err
	}
	switch {
	case pause.ResumeAt.IsZero():
	case !pause.Paused:
		return badRequest("only a pause has a resume time")
	case !pause.ResumeAt.After(s.options.Metadata.Now()):
		return badRequest("the resume time %s has passed", pause.ResumeAt.Format(time.RFC3339))
	}
	err := s.options.Metadata.SetPause(ctx, site, pause)
	if err == nil && !pause.Paused {
		s.options.Live.Resume(site)
	}
	return err
}

// SetBandwidth limits what is sent to a site, across restarts. Other gateways follow at their next Refresh.
func (s *Service) SetBandwidth(ctx context.Context, name string, limit schemas.Bandwidth) error {
	site, err := s.options.Sites.Find(name)
	if err != nil {
		return err
	}
	rate := *cmp.Or(limit.BytesPerSecond, &site.Bandwidth)
	if rate != 0 && rate < schemas.MinBandwidth {
		return badRequest("a limit must be at least %d bytes a second, or 0 for none; to send nothing, pause the site", schemas.MinBandwidth)
	}
	if err := s.options.Metadata.SetBandwidth(ctx, name, limit); err != nil {
		return err
	}
	s.limits[name].Store(rate)
	return nil
}

// Refresh takes up the limits that operators have set, samples the sites for their history, and raises
// the alarm about held deletes. It is not safe for concurrent use with itself.
func (s *Service) Refresh(ctx context.Context) error {
	states, err := s.options.Metadata.Sites(ctx)
	if err != nil {
		return err
	}
	for _, state := range states {
		site, err := s.options.Sites.Find(state.Name)
		if err != nil {
			continue
		}
		s.limits[site.Name].Store(*cmp.Or(state.BytesPerSecond, &site.Bandwidth))
		seen := s.seen[site.Name]
		if state.Held.Count > 0 && !seen.holding {
			s.options.Log.Error().Str("site", site.Name).Msg("the delete guard has tripped: deletes are held until an operator releases or discards them")
		}
		seen.holding = state.Held.Count > 0
		seen.sample, err = s.sample(ctx, state, seen.sample)
		if s.seen[site.Name] = seen; err != nil {
			return err
		}
	}
	return nil
}
