package schemas

import "time"

// Pause is whether anything may be sent to a site.
type Pause struct {
	Paused bool `json:"paused"`
	// ResumeAt is when the pause ends by itself, if it does.
	ResumeAt time.Time `json:"resumeAt,omitzero"`
}

// MinBandwidth is the lowest limit, in bytes a second. Below it, requests that share it would time out.
const MinBandwidth = 64 << 10

// Bandwidth is an operator's limit on what is sent to a site.
type Bandwidth struct {
	// BytesPerSecond is 0 for no limit, and null for the config's.
	BytesPerSecond *int64 `json:"bytesPerSecond"`
}

// DeleteGuard is how many deletes may go to a site within a window, before the rest are held.
type DeleteGuard struct {
	Limit         int64   `json:"limit"`
	WindowSeconds float64 `json:"windowSeconds"`
}

// RecoveryPoint says which writes a site is known to have, of those that the rules match.
type RecoveryPoint struct {
	// Time is the moment before which every acknowledged write is at the site.
	Time time.Time `json:"time"`
	// AgeSeconds is how long ago that was.
	AgeSeconds float64 `json:"ageSeconds"`
	// OnlySince is set until a backfill has ended: writes from before it, when a rule was set, may be missing.
	OnlySince time.Time `json:"onlySince,omitzero"`
	// Unfilled names up to ten of the buckets that wait for that backfill.
	Unfilled []string `json:"unfilled,omitempty"`
}

// Outcomes counts deliveries by how they ended. A replica that is sent again counts again.
type Outcomes struct {
	Completions Amount `json:"completions"`
	Failures    Amount `json:"failures"`
}

// MaxHistory is how far back a History reaches.
const MaxHistory = 24 * time.Hour

// History is a site's recent past, in steps of equal length, oldest first. The last step is under way.
type History struct {
	Site        string        `json:"site"`
	StepSeconds float64       `json:"stepSeconds"`
	Steps       []HistoryStep `json:"steps"`
	// Outcomes is the sum of the steps'.
	Outcomes
}

// HistoryStep is what happened at a site in the step that ends at Time.
type HistoryStep struct {
	Time time.Time `json:"time"`
	Outcomes
	// LagSeconds is the highest that was sampled.
	LagSeconds float64 `json:"lagSeconds"`
}
