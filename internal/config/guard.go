package config

import (
	"errors"
	"time"
)

// DeleteGuard is how many deletes may go to a site within a window, before the rest are held.
// A Limit of 0 holds every delete, so it is a Window of 0 that means no guard.
type DeleteGuard struct {
	Limit  int64
	Window time.Duration
}

func (r *reader) deleteGuard(f field) (guard DeleteGuard) {
	// A key with nothing under it is checked too: its writer believes that there is a guard.
	if f.node == nil {
		return guard
	}
	m, ok := r.mapping(f)
	if !ok {
		return guard
	}
	r.check(&m, shape{keys: []string{"limit", "window"}})
	guard.Limit, _ = scalar(r, r.require(m, "limit", "add how many deletes may pass in a window, or 0 to hold them all"), parseGuardLimit)
	guard.Window, _ = scalar(r, r.require(m, "window", "add the time over which deletes are counted, such as 10m"), parsePeriod)
	return guard
}

func parseGuardLimit(text string) (int64, error) {
	limit, ok := wholeNumber(text)
	if !ok || limit < 0 {
		return 0, errors.New("must be a whole number of deletes, such as 1000, or 0 to hold them all")
	}
	return int64(limit), nil
}
