package config

import (
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
)

// listedSite is a site, with the field that named it for use in messages.
type listedSite struct {
	Site
	name field
}

func (r *reader) sites(top mapping, locations []Location) []Site {
	var listed []listedSite
	for _, item := range r.list(top.get("replicationEndpoints"), "a replication endpoint") {
		m, ok := r.mapping(item)
		if !ok {
			continue
		}
		r.check(&m, shape{
			keys:        append([]string{"site", "type", "default", "bandwidthLimit", "deleteGuard", "servers"}, peerKeys...),
			unsupported: []string{"echo"},
		})
		if site, ok := r.site(m, locations); ok {
			r.checkAgainstEarlier(site, listed)
			listed = append(listed, site)
		}
	}
	var sites []Site
	for _, site := range listed {
		sites = append(sites, site.Site)
	}
	if len(sites) > 0 && !slices.ContainsFunc(sites, func(s Site) bool { return s.Default }) {
		sites[0].Default = true
	}
	return sites
}

func (r *reader) namedSite(m mapping) (site listedSite, ok bool) {
	site.name = r.require(m, "site", "add site: with the name of a location")
	if site.Name, ok = scalar(r, site.name, parseText); !ok {
		return listedSite{}, false
	}
	if complaint := checkSiteName(site.Name); complaint != "" {
		r.failf(site.name.line, "site %s %s", site.name.written(), complaint)
	}
	return site, true
}

// site reports whether the endpoint has a name, and so can be compared with others.
func (r *reader) site(m mapping, locations []Location) (listedSite, bool) {
	site, ok := r.namedSite(m)
	site.Default, _ = scalar(r, m.get("default"), parseBool)
	site.BandwidthLimit, _ = scalar(r, m.get("bandwidthLimit"), ParseRate)
	kind := r.siteType(m)
	if m.get("servers").node != nil && m.get("type").node == nil {
		site.Peer = r.peer(m)
		if _, taken := findLocation(locations, site.Name); ok && taken {
			r.failf(site.name.line, "the peer %s has the name of a location; rename one of them", site.name.written())
		}
	} else {
		site.DeleteGuard = r.deleteGuard(m.get("deleteGuard"))
	}
	if !ok || kind == "" {
		return site, ok
	}
	line, name := site.name.line, site.name.written()
	switch location, found := findLocation(locations, site.Name); {
	case !found:
		r.failf(line, "site %s has no location of that name (have: %s); add it under locationConstraints", name, locationNames(locations))
	case location.Type == TypeFile, location.Type == TypeNode:
		r.failf(line, "site %s is a location of type %s, which can be a bucket's home but not a site; use one of type %s", name, location.Type, siteTypes)
	case location.Type != kind && location.Type != "": // one with no type has been refused where it is defined
		r.failf(m.get("type").line, "site %s has type %s, but its location has type %s; make them the same", name, kind, location.Type)
	default:
		site.Location = location
	}
	return site, true
}

// siteType returns nothing for a peer.
func (r *reader) siteType(m mapping) LocationType {
	servers, kind := m.get("servers"), m.get("type")
	switch {
	case servers.node != nil && kind.node != nil:
		r.failf(servers.line, "an endpoint takes exactly one of type and servers; keep servers for another Afterbeat, or type for a location")
		return ""
	case servers.node != nil:
		return ""
	}
	kind = r.require(m, "type", "it takes exactly one of type and servers, so add the type of its location")
	for _, key := range peerKeys {
		switch f := m.get(key); {
		case f.node == nil:
		case key == "credentials":
			r.failf(f.line, "credentials are only for an endpoint with servers; move them to the location's details")
		default:
			r.failf(f.line, "%s is only for an endpoint with servers; remove it", key)
		}
	}
	return r.locationType(kind)
}

// checkSiteName returns what is wrong with a name, or nothing.
func checkSiteName(name string) string {
	switch lower := strings.ToLower(name); {
	case !plainName.MatchString(name):
		return "cannot go in a header name or a Kafka group id; use up to 63 letters, digits, dots, hyphens " +
			"and underscores, starting with a letter or digit"
	case lower == "all", lower == placement.DefaultPool, lower == placement.LocalLocation:
		return "is a reserved word; rename it and its location"
	case lower == "scal":
		return "would clash with the x-amz-meta-scal- headers of replicas; rename it and its location"
	case schemas.IsStorageClass(strings.ToUpper(name)):
		return "is an S3 storage class, so a rule could not name it; rename it and its location"
	}
	return ""
}

func (r *reader) checkAgainstEarlier(site listedSite, earlier []listedSite) {
	first := func(clashes func(listedSite) bool) (field, bool) {
		if i := slices.IndexFunc(earlier, clashes); i >= 0 {
			return earlier[i].name, true
		}
		return field{}, false
	}
	line, name := site.name.line, site.name.written()
	if other, ok := first(func(s listedSite) bool { return strings.EqualFold(s.Name, site.Name) }); ok {
		r.failf(line, "site %s repeats %s on line %d; names must differ by more than letter case", name, other.written(), other.line)
	} else if other, ok := first(func(s listedSite) bool { return SameBucket(s.Location, site.Location) }); ok {
		r.failf(line, "site %s writes to the same remote bucket as %s on line %d, so they would overwrite each other; "+
			"give each its own bucket", name, other.written(), other.line)
	} else if other, ok := first(func(s listedSite) bool { return samePeer(s.Peer, site.Peer) }); ok {
		r.failf(line, "site %s has a server of %s on line %d; list each peer once", name, other.written(), other.line)
	}
	if other, ok := first(func(s listedSite) bool { return s.Default && site.Default }); ok {
		r.failf(line, "site %s is marked default, as is %s on line %d; mark only one", name, other.written(), other.line)
	}
}

// SameBucket reports whether two locations name one remote bucket.
func SameBucket(a, b Location) bool {
	first, second := a.remote(), b.remote()
	return first.bucket != "" && first.bucket == second.bucket && first.server == second.server
}

func findLocation(locations []Location, name string) (Location, bool) {
	if i := slices.IndexFunc(locations, func(l Location) bool { return l.Name == name }); i >= 0 {
		return locations[i], true
	}
	return Location{}, false
}

func locationNames(locations []Location) string {
	const shown = 10
	if len(locations) == 0 {
		return "none"
	}
	var names []string
	for _, location := range locations[:min(shown, len(locations))] {
		names = append(names, strings.Trim(quoteKey(location.Name), `"`))
	}
	if len(locations) > shown {
		names = append(names, "...")
	}
	return strings.Join(names, ", ")
}
