package config

import (
	"errors"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
)

// member is a pool's location, with the field that named it for use in messages.
type member struct {
	Location
	name field
}

func (r *reader) pools(f field, locations []Location) []placement.Config {
	named, _ := r.mapping(f)
	locations = append([]Location{{Name: placement.LocalLocation}}, locations...)
	var pools []placement.Config
	for _, entry := range named.fields {
		pools = append(pools, r.pool(entry, locations))
	}
	return pools
}

func (r *reader) pool(f field, locations []Location) placement.Config {
	pool := placement.NewConfig(f.key)
	f.key = "pool " + quoteKey(f.key)
	switch {
	case !plainName.MatchString(pool.Name):
		r.failf(f.line, "%s needs a name of up to 63 letters, digits, dots, hyphens and underscores; rename it", f.key)
	case pool.Name != placement.DefaultPool && strings.EqualFold(pool.Name, placement.DefaultPool):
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
	r.check(&m, shape{keys: []string{
		"locations", "factor", "placement", "writeQuorum", "unhealthyThreshold", "dontCleanupTime", "weights", "healInterval",
		"autoRebalance", "rebalanceInterval", "rebalanceThreshold", "reconcileInterval", "nodes",
	}})
	// A pool that nodes are admitted to gets its members while serving.
	var awaitsNodes bool
	setting(r, m.get("nodes"), &awaitsNodes, parseBool)
	members, whole := []member(nil), true
	if !awaitsNodes || m.get("locations").given() {
		members, whole = r.members(m, locations)
	}
	for _, member := range members {
		pool.Members = append(pool.Members, schemas.Member{Location: member.Name, Weight: 1, Zone: member.Zone})
	}
	r.copies(m, &pool, whole && !awaitsNodes)
	r.timings(m, &pool)
	if setting(r, m.get("placement"), &pool.Placement, parsePlacement) {
		r.placing(m, &pool, members, whole)
	}
	return pool
}

// members also reports whether each item gave one, without which their number and names say nothing.
func (r *reader) members(m mapping, locations []Location) (members []member, whole bool) {
	list, before := r.require(m, "locations", "add locations: [NAME], or nodes: true to admit nodes later"), len(r.problems)
	items := r.list(list, "a location")
	if list.given() && len(r.problems) == before && !slices.ContainsFunc(items, field.given) {
		r.failf(list.line, "locations is empty; list at least one location")
		return nil, false
	}
	for _, item := range items {
		if !item.given() {
			r.failf(item.line, "locations has an empty item; name a location, or remove it")
			continue
		}
		name, ok := scalar(r, item, parseText)
		if !ok {
			continue
		}
		switch location, found := findLocation(locations, name); {
		case !found:
			r.failf(item.line, "%s has the unknown location %s (have: %s); add it under locationConstraints", m.owner.key, item.written(), locationNames(locations))
		case !location.CanBeHome():
			r.failf(item.line, "location %s has an archive storageClass, which cannot be read at once, so no bucket can live there; use another", item.written())
		case slices.ContainsFunc(members, func(other member) bool { return other.Name == name }):
			r.failf(item.line, "%s has the location %s twice; list it once", m.owner.key, item.written())
		default:
			if at := slices.IndexFunc(members, func(other member) bool { return sameStorage(other.Location, location) }); at >= 0 {
				r.failf(item.line, "%s has the locations %s and %s, which are the same storage, so two copies would be one; give each its own folder or bucket",
					m.owner.key, members[at].name.written(), item.written())
			}
			members = append(members, member{location, item})
		}
	}
	return members, len(members) > 0 && len(members) == len(items)
}

func sameStorage(a, b Location) bool {
	if a.File.Path == "" || b.File.Path == "" {
		return SameBucket(a, b)
	}
	return a.File.sharesFolder(b.File)
}

func (r *reader) copies(m mapping, pool *placement.Config, wholeMembers bool) {
	factor, quorum := m.get("factor"), m.get("writeQuorum")
	knownFactor := setting(r, factor, &pool.Factor, parseCopies)
	if wholeMembers && pool.Factor > len(pool.Members) {
		r.failf(factor.line, "factor %s is above the number of locations in %s, which is %d; lower it, or add locations", factor.written(), m.owner.key, len(pool.Members))
	}
	if setting(r, quorum, &pool.WriteQuorum, parseCopies) && knownFactor && pool.WriteQuorum > pool.Factor {
		r.failf(quorum.line, "writeQuorum %s is above the factor of %s, which is %d; lower it, or raise the factor", quorum.written(), m.owner.key, pool.Factor)
	}
}

func parseCopies(text string) (int, error) {
	count, ok := wholeNumber(text)
	if !ok || count < 1 {
		return 0, errors.New("must be a whole number from 1")
	}
	return count, nil
}

// setting replaces a default with the field's value, if it has one. It returns false for a faulty one.
func setting[T any](r *reader, f field, value *T, parse func(string) (T, error)) bool {
	parsed, ok := scalar(r, f, parse)
	if ok {
		*value = parsed
	}
	return ok || !f.given() && !f.blank()
}
