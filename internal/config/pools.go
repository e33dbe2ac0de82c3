package config

import (
	"errors"
	"slices"
	"strconv"
	"strings"
)

// defaultPool holds the buckets that have no LocationConstraint.
const defaultPool = "default"

func (r *reader) pools(f field, locations []Location) []Pool {
	named, _ := r.mapping(f)
	locations = append([]Location{{Name: builtInLocation}}, locations...)
	var pools []Pool
	for _, entry := range named.fields {
		pools = append(pools, r.pool(entry, locations))
	}
	return pools
}

func (r *reader) pool(f field, locations []Location) Pool {
	pool := Pool{Name: f.key}
	f.key = "pool " + quoteKey(f.key)
	switch {
	case !plainName.MatchString(pool.Name):
		r.failf(f.line, "%s needs a name of up to 63 letters, digits, dots, hyphens and underscores; rename it", f.key)
	case pool.Name != defaultPool && strings.EqualFold(pool.Name, defaultPool):
		r.failf(f.line, "%s differs from default only by letter case; write default, or rename it", f.key)
	case pool.Name == defaultRegion:
		r.failf(f.line, "%s has the name of the gateway's region, which as a LocationConstraint means default; rename it", f.key)
	case slices.ContainsFunc(locations, func(l Location) bool { return strings.EqualFold(l.Name, pool.Name) }):
		r.failf(f.line, "%s has the name of a location, which is already a pool of one; rename it", f.key)
	}
	m, ok := r.mapping(f)
	if !ok {
		return pool
	}
	r.check(&m, shape{
		keys:        []string{"locations", "factor"},
		unsupported: []string{"placement", "writeQuorum", "unhealthyThreshold", "dontCleanupTime"},
	})
	scalar(r, m.get("factor"), onlyOne)
	member, _ := r.single(r.require(m, "locations", "add locations: [NAME]"), "location")
	if pool.Location, ok = scalar(r, member, parseText); !ok {
		return pool
	}
	if location, found := findLocation(locations, pool.Location); !found {
		r.failf(member.line, "%s has the unknown location %s (have: %s); add it under locationConstraints", f.key, member.written(), locationNames(locations))
	} else if !location.CanBeHome() {
		r.failf(member.line, "location %s has an archive storageClass, which cannot be read at once, so no bucket can live there; use another", member.written())
	}
	return pool
}

// single returns the item of a list that must have exactly one.
func (r *reader) single(f field, item string) (field, bool) {
	before := len(r.problems)
	items := r.list(f, "a "+item)
	switch {
	case len(items) > 1:
		r.failf(items[1].line, "more than one %s in %s is not supported; keep one", item, f.key)
	case len(items) == 1 && items[0].given():
		return items[0], true
	case f.given() && len(r.problems) == before:
		r.failf(f.line, "%s is empty; list one %s", f.key, item)
	}
	return field{}, false
}

// onlyOne parses a number of copies.
func onlyOne(text string) (int, error) {
	switch count, err := strconv.Atoi(text); {
	case err != nil || count < 1:
		return 0, errors.New("must be a whole number from 1")
	case count > 1:
		return 0, errors.New("above 1 is not supported; write 1, or remove it")
	}
	return 1, nil
}
