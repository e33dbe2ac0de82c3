package server

import (
	"cmp"
	"fmt"
	"math"
	"net/http"
	"syscall"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/afterbeat/afterbeat/internal/capacity"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/routes/admin"
)

const (
	defaultConnections = 2048
	// serviceShare is the slots of the backbeat routes, or of a node, for each of S3's. A task makes two calls at once.
	serviceShare = 2
	adminSlots   = 64
	// spareConnections is what a listener keeps open above its slots, so that it can always refuse.
	spareConnections = 64
	// filesEach is what a slot is expected to open: its connection, and two files or connections to locations.
	filesEach = 3
	// ownFiles is the most that is set aside for the databases, Kafka, tasks, jobs and the admin listener.
	ownFiles = 1024
	// backbeatPatience multiplies the idle timeout, since a stream on those routes waits for the site, and under a
	// bandwidth limit for its turn.
	backbeatPatience = 120
)

// connections returns how many of S3's connections are served at once, or 0 in a role that has only the admin listener.
func (s *Server) connections() (int, error) {
	if !s.has(config.RoleGateway) && !s.has(config.RoleNode) {
		return 0, nil
	}
	var files syscall.Rlimit // Go has raised it as far as it may
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return 0, fmt.Errorf("read the limit on open files: %w", err)
	}
	asked := s.options.Settings.MaxConnections
	most, err := fitConnections(asked, int(min(files.Cur, math.MaxInt32)))
	if err == nil && asked == 0 && most < defaultConnections {
		s.options.Log.Info().Int("connections", most).Msg("the limit on open files (ulimit -n) allows fewer connections than the default")
	}
	return most, err
}

// fitConnections lowers the default to what the open files allow, and refuses a setting above that.
func fitConnections(asked, files int) (int, error) {
	fitting := max(1, (files-min(files/4, ownFiles))/(filesEach*(1+serviceShare)))
	if asked > fitting {
		return 0, config.SettingMaxConnections.Refuse("the limit of %d open files allows %d; lower it, or raise ulimit -n or LimitNOFILE", files, fitting)
	}
	return cmp.Or(asked, min(defaultConnections, fitting)), nil
}

// newSlots returns the slots of an API, and adds their metrics.
func (s *Server) newSlots(api string, most int) *capacity.Slots {
	slots, labels := capacity.NewSlots(most, s.options.Log.With().Str("api", api).Logger()), prometheus.Labels{"api": api}
	s.collectors = append(s.collectors,
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "afterbeat_served_connections", Help: "Connections whose request is being served.", ConstLabels: labels},
			func() float64 { return float64(slots.Taken()) }),
		prometheus.NewCounterFunc(prometheus.CounterOpts{Name: "afterbeat_slow_downs_total", Help: "Requests that were answered SlowDown.", ConstLabels: labels},
			func() float64 { return float64(slots.Refused()) }))
	return slots
}

// serveAdmin is serve on the admin listener. The probes need no slot. What needs no token has slots of its own,
// since a stranger can hold them. The API's refusal of one is so short that it is sent after the slot is free.
func (s *Server) serveAdmin(handler http.Handler) {
	s.serve(s.ports.admin, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/healthz" && r.URL.Path != "/readyz" {
			slots := s.ports.slots.open
			if admin.NeedsToken(r.URL.Path) {
				slots = s.ports.slots.admin
			}
			slot, err := slots.Take(r.Context())
			if err != nil {
				w.Header().Set("Connection", "close") // or the answer would wait for the body
				unavailableJSON(w, s3error.SlowDown, err.Error())
				return
			}
			defer slot.Release()
		}
		handler.ServeHTTP(w, r)
	}))
}

// apiSlots keep each API's clients from starving another's. Those of an API that is not served are nil.
type apiSlots struct{ s3, backbeat, node, admin, open *capacity.Slots }
