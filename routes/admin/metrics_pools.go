package admin

import (
	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/schemas"
)

func (s scrape) pool(pool schemas.PoolStatus) {
	s.gauge("pool_factor", "How many copies each blob is to have.", float64(pool.Factor))
	s.gauge("pool_blobs", "Blobs that something refers to.", float64(pool.Blobs.Count))
	s.gauge("pool_bytes", "Size of those blobs, each counted once.", float64(pool.Blobs.Bytes))
	for copies, amount := range map[string]schemas.Amount{"under": pool.Under, "over": pool.Over, "lost": pool.Lost} {
		const which = "blobs with fewer or more copies that count than the factor, or with no good one. Under includes lost."
		s.with("copies", copies).gauge("pool_off_factor_blobs", "Number of "+which, float64(amount.Count))
		s.with("copies", copies).gauge("pool_off_factor_bytes", "Size of "+which, float64(amount.Bytes))
	}
	s.gauge("pool_oldest_under_factor_seconds", "How long ago the oldest blob with too few copies was written, or 0.", pool.OldestUnderSeconds)
	s.gauge("pool_utilisation_ratio", "The utilisation of the fullest location that the factor needs, of the emptiest active ones.", backlog.Utilisation(pool))
	for _, location := range pool.Locations {
		s.with("location", location.Location).location(location)
	}
}

func (s scrape) location(l schemas.LocationStatus) {
	s.gauge("location_copies", "The pool's copies on the location.", float64(l.Copies.Count))
	s.gauge("location_copy_bytes", "Size of the pool's copies on the location.", float64(l.Copies.Bytes))
	s.gauge("location_used_bytes", "What all pools have on the location, with what waits for collection.", float64(l.UsedBytes))
	s.gauge("location_limit_bytes", "The location's size limit, or 0 for none.", float64(l.LimitBytes))
	s.gauge("location_utilisation_ratio", "The part of its limit that the location uses, or 0 without one.", backlog.LocationUtilisation(l))
	s.gauge("location_up", "0 while the location is down or unconfigured, and otherwise 1.", oneIf(l.Health == schemas.HealthUp))
	s.gauge("location_counted", "1 while its copies count towards the pool's factor.", oneIf(l.Counted))
	for state := range locationActions() {
		s.with("state", string(state)).gauge("location_state", "1 for the state that the location is in.", oneIf(l.State == state))
	}
}
