package config

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
)

// placing reads the keys that depend on a pool's placement.
func (r *reader) placing(m mapping, pool *placement.Config, members []member, wholeMembers bool) {
	hrw, spread := pool.Placement == schemas.PlacementHRW, pool.Placement == schemas.PlacementSpread
	only := func(key string, takes bool, takers string) field {
		f := m.get(key)
		if takes || !f.given() {
			return f
		}
		r.failf(f.line, "%s is only for the placement %s, and %s has %s; remove it", key, takers, m.owner.key, pool.Placement)
		return field{}
	}
	pool.AutoRebalance = hrw
	setting(r, only("autoRebalance", hrw, "hrw"), &pool.AutoRebalance, parseBool)
	setting(r, only("rebalanceInterval", !hrw, "pack or spread"), &pool.RebalanceInterval, parseSchedule)
	setting(r, only("rebalanceThreshold", spread, "spread"), &pool.RebalanceThreshold, parsePercentage)
	weights, _ := r.mapping(only("weights", hrw, "hrw"))
	for _, f := range weights.fields {
		at := slices.IndexFunc(pool.Members, func(member schemas.Member) bool { return member.Location == f.key })
		switch f.key = "the weight of " + quoteKey(f.key); {
		case at < 0 && wholeMembers:
			r.failf(f.line, "%s is for no location of %s; add it to locations, or remove the weight", f.key, m.owner.key)
		case !f.given():
			r.failf(f.line, "%s is empty; give it a value, or remove it", f.key)
		case at >= 0:
			setting(r, f, &pool.Members[at].Weight, parseWeight)
		}
	}
	for _, member := range members {
		switch {
		case !spread || member.SizeLimit > 0:
		case member.Name == placement.LocalLocation:
			r.failf(member.name.line, "spread needs sizeLimitGB on every location, and the built-in local takes none; use a location of type file in its place")
		default:
			r.failf(member.name.line, "spread needs sizeLimitGB on every location, and %s has none; add it under locationConstraints", member.name.written())
		}
	}
}

func (r *reader) timings(m mapping, pool *placement.Config) {
	setting(r, m.get("unhealthyThreshold"), &pool.UnhealthyThreshold, ParseDuration)
	setting(r, m.get("dontCleanupTime"), &pool.DontCleanupTime, ParseDuration)
	setting(r, m.get("healInterval"), &pool.HealInterval, parseHealInterval)
	setting(r, m.get("reconcileInterval"), &pool.ReconcileInterval, parseSchedule)
}

func parsePlacement(text string) (schemas.Placement, error) {
	kind := schemas.Placement(strings.ToLower(text))
	if kind != schemas.PlacementHRW && kind != schemas.PlacementPack && kind != schemas.PlacementSpread {
		return "", errors.New("is unknown; use hrw, pack or spread")
	}
	return kind, nil
}

func parseWeight(text string) (float64, error) {
	weight, ok := decimal(text)
	if !ok || weight <= 0 || weight > placement.MaxWeight {
		return 0, errors.New("must be a number above 0 and up to 1000000, such as 2 or 0.5; to empty a location, drain it")
	}
	return weight, nil
}

// parsePercentage insists on the sign, since 0.5 could mean half of all or half a percent.
func parsePercentage(text string) (float64, error) {
	digits, signed := strings.CutSuffix(text, "%")
	percent, ok := decimal(strings.TrimSpace(digits))
	if !signed || !ok || percent <= 0 || percent >= 100 {
		return 0, errors.New("must be a percentage above 0% and below 100%, such as 10%")
	}
	return percent / 100, nil
}

func parseSchedule(text string) (time.Duration, error) {
	interval, err := ParseDuration(text)
	if interval > 0 && interval < time.Second {
		return 0, errors.New("must be at least 1s, or 0 to turn it off")
	}
	return interval, err
}

func parseHealInterval(text string) (time.Duration, error) {
	interval, err := ParseDuration(text)
	if err == nil && interval < time.Second {
		return 0, errors.New("must be at least 1s; for no replacements of the copies on a location that is down, write unhealthyThreshold: 0")
	}
	return interval, err
}
