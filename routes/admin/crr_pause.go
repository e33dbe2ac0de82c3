package admin

import (
	"net/http"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	defaultScheduleHours = 6
	maxScheduleHours     = 365 * 24
)

// done is Backbeat's answer to a change.
type done struct{}

// bySite has a word for each site.
type bySite map[string]string

type scheduleRequest struct {
	Hours *float64 `json:"hours,omitempty"`
}

func (h handler) crrStatus(r *http.Request) (bySite, error) {
	return h.describeSites(r, func(site schemas.SiteStatus) string {
		if site.Paused || site.Health == schemas.HealthUnconfigured {
			return "disabled"
		}
		return "enabled"
	})
}

func (h handler) crrSchedule(r *http.Request) (bySite, error) {
	return h.describeSites(r, func(site schemas.SiteStatus) string {
		if site.ResumeAt.IsZero() {
			return "none"
		}
		return site.ResumeAt.UTC().Format("2006-01-02T15:04:05.000Z")
	})
}

func (h handler) describeSites(r *http.Request, describe func(schemas.SiteStatus) string) (bySite, error) {
	sites, err := h.sitesAlone(r)
	words := bySite{}
	for _, site := range sites {
		words[site.Site] = describe(site)
	}
	return words, err
}

func (h handler) crrPause(r *http.Request) (done, error) {
	sites, err := h.sitesAlone(r)
	if err != nil {
		return done{}, err
	}
	return h.setPauses(r, sites, schemas.Pause{Paused: true})
}

func (h handler) crrResume(r *http.Request) (done, error) {
	sites, err := h.sitesAlone(r)
	if err != nil {
		return done{}, err
	}
	return h.setPauses(r, sites, schemas.Pause{})
}

// crrScheduleResume gives an end to the pauses that there are, and starts none.
func (h handler) crrScheduleResume(r *http.Request) (done, error) {
	name, err := siteInPath(r)
	if err != nil {
		return done{}, err
	}
	body, err := readOptionalBody[scheduleRequest](r)
	if err != nil {
		return done{}, err
	}
	hours := float64(defaultScheduleHours)
	if body.Hours != nil {
		hours = *body.Hours
	}
	if hours <= 0 || hours > maxScheduleHours {
		return done{}, badRequest("hours is a number above 0 and up to %d", maxScheduleHours)
	}
	sites, err := h.pickSites(r.Context(), name)
	if err != nil {
		return done{}, err
	}
	paused := slices.DeleteFunc(sites, func(site schemas.SiteStatus) bool { return !site.Paused })
	if len(paused) == 0 {
		return done{}, schemas.Errorf(schemas.Refused, codeNotPaused, "nothing is paused for %.64q, so there is no resume to schedule; pause first", name)
	}
	return h.setPauses(r, paused, schemas.Pause{Paused: true, ResumeAt: time.Now().UTC().Add(time.Duration(hours * float64(time.Hour)))})
}

func (h handler) crrCancelResume(r *http.Request) (done, error) {
	sites, err := h.sitesAlone(r)
	if err != nil {
		return done{}, err
	}
	scheduled := slices.DeleteFunc(sites, func(site schemas.SiteStatus) bool { return !site.Paused || site.ResumeAt.IsZero() })
	return h.setPauses(r, scheduled, schemas.Pause{Paused: true})
}

// setPauses passes over a site that has left the config, unless the path names it: that is refused.
func (h handler) setPauses(r *http.Request, sites []schemas.SiteStatus, pause schemas.Pause) (done, error) {
	name, err := siteInPath(r)
	for _, site := range sites {
		if err == nil && (name != allSites || site.Health != schemas.HealthUnconfigured) {
			err = h.setPause(r.Context(), site.Site, pause)
		}
	}
	return done{}, err
}
