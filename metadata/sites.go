package metadata

import (
	"context"
	"database/sql"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Site is the state of replication to a site.
type Site struct {
	Name string
	schemas.Pause
	schemas.Bandwidth
	Counts
	// OldestPending is since when the oldest PENDING replica has been owed, or zero.
	OldestPending time.Time
	// OldestLacking is the time of the oldest write that is PENDING, FAILED or HELD, or zero.
	OldestLacking time.Time
}

// Lag returns for how long the oldest PENDING replica has been owed.
func (s Site) Lag(now time.Time) time.Duration {
	if s.OldestPending.IsZero() {
		return 0
	}
	return max(0, now.Sub(s.OldestPending)).Truncate(time.Millisecond)
}

// Sites returns every site that has ever been configured, by name.
func (s *Store) Sites(ctx context.Context) ([]Site, error) {
	now := s.Now()
	return list(s.read(ctx), func(r scanner) (site Site, err error) {
		var pause storedPause
		var bandwidth, pending, behind sql.NullInt64
		err = r.Scan(append([]any{&site.Name, &pause.paused, &pause.resumeAt, &bandwidth, &pending, &behind}, site.columns()...)...)
		site.Pause = pause.at(now)
		if bandwidth.Valid {
			site.BytesPerSecond = &bandwidth.Int64
		}
		if pending.Valid {
			site.OldestPending, site.OldestLacking = fromMillis(pending.Int64), fromMillis(pending.Int64)
		}
		if behind.Valid && (!pending.Valid || behind.Int64 < pending.Int64) {
			site.OldestLacking = fromMillis(behind.Int64)
		}
		return site, err
	}, `SELECT name, paused, resume_at, bandwidth,
		(SELECT MIN(owed_at) FROM replicas WHERE site = sites.name AND status = 'PENDING' AND owed_at > 0),
		(SELECT MIN(behind) FROM replicas WHERE site = sites.name AND behind > 0), `+countColumns+` FROM sites ORDER BY name`)
}

// storedPause ends at its time without a write, so it needs nobody to be running then.
type storedPause struct {
	paused   bool
	resumeAt int64
}

func (p storedPause) at(now time.Time) schemas.Pause {
	switch {
	case !p.paused || p.resumeAt == 0:
		return schemas.Pause{Paused: p.paused}
	case now.UnixMilli() < p.resumeAt:
		return schemas.Pause{Paused: true, ResumeAt: fromMillis(p.resumeAt)}
	default:
		return schemas.Pause{}
	}
}

// SetPause pauses or resumes a site. No delivery starts a request once a pause has returned.
func (s *Store) SetPause(ctx context.Context, site string, pause schemas.Pause) error {
	var resumeAt int64
	if !pause.ResumeAt.IsZero() {
		resumeAt = pause.ResumeAt.UnixMilli()
	}
	return s.update(ctx, func(t *tx) error {
		t.changeSettings()
		return t.run(`INSERT INTO sites (name, paused, resume_at) VALUES ($1, $2, $3) ON CONFLICT (name) DO UPDATE SET paused = $2, resume_at = $3`,
			site, pause.Paused, resumeAt)
	})
}

// SetBandwidth records an operator's limit for a site.
func (s *Store) SetBandwidth(ctx context.Context, site string, limit schemas.Bandwidth) error {
	var stored sql.NullInt64
	if limit.BytesPerSecond != nil {
		stored = sql.NullInt64{Int64: *limit.BytesPerSecond, Valid: true}
	}
	return s.update(ctx, func(t *tx) error {
		return t.run(`INSERT INTO sites (name, bandwidth) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET bandwidth = $2`, site, stored)
	})
}
