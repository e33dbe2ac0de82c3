package admin

import (
	"context"
	"net/http"
)

// Check is something that the process needs in order to do its work. A site is never one: its
// outage is a state of replication, which no restart or failover would mend.
type Check struct {
	Name string
	// Ready returns why it is missing, or nil. It answers promptly.
	Ready func(ctx context.Context) error
}

// Readiness is the answer of /readyz.
type Readiness struct {
	Ready   bool      `json:"ready"`
	Missing []Missing `json:"missing"`
}

// Missing is a Check that failed.
type Missing struct {
	Name  string `json:"name"`
	Error string `json:"error"`
}

type liveness struct {
	Alive bool `json:"alive"`
}

func health(w http.ResponseWriter, _ *http.Request) { reply(w, http.StatusOK, liveness{Alive: true}) }

func (h handler) ready(w http.ResponseWriter, r *http.Request) {
	readiness, status := Readiness{Ready: true, Missing: []Missing{}}, http.StatusOK
	for _, check := range h.Checks {
		if err := check.Ready(r.Context()); err != nil {
			readiness.Missing = append(readiness.Missing, Missing{Name: check.Name, Error: err.Error()})
			readiness.Ready, status = false, http.StatusServiceUnavailable
		}
	}
	reply(w, status, readiness)
}
