// Package health owns what recent requests have shown about each site.
package health

import (
	"sync"

	"github.com/afterbeat/afterbeat/schemas"
)

// Report is a site's health, with the cause unless it is up.
type Report struct {
	Health schemas.Health
	Error  string
}

// Sites remembers the outcome of the latest request to each site. The zero value is ready, and it
// is safe for concurrent use.
type Sites struct {
	mu      sync.Mutex
	reports map[string]Report
}

// Observe notes the outcome of a request that reached for a site.
func (s *Sites) Observe(site string, err error) {
	report := Report{Health: schemas.HealthUp}
	switch schemas.ClassOf(err) {
	case schemas.Unavailable:
		report = Report{Health: schemas.HealthDown, Error: err.Error()}
	case schemas.Refused:
		report = Report{Health: schemas.HealthRefusing, Error: err.Error()}
	default:
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reports == nil {
		s.reports = map[string]Report{}
	}
	s.reports[site] = report
}

// Report returns a site's health.
func (s *Sites) Report(site string) Report {
	s.mu.Lock()
	defer s.mu.Unlock()
	if report, ok := s.reports[site]; ok {
		return report
	}
	return Report{Health: schemas.HealthUnknown}
}
