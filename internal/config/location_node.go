package config

import (
	"fmt"
	"slices"
)

// nodeLocation checks a location of type node. Gossip says where that is, so it has no details.
func (r *reader) nodeLocation(name string, m mapping) {
	if _, err := parseNodeName(name); err != nil {
		r.failf(m.owner.line, "the name of %s %v", m.owner.key, err)
	}
	if details := m.get("details"); details.given() {
		if given, ok := r.mapping(details); ok && len(given.fields) > 0 {
			r.failf(details.line, "a location of type node takes no details, since gossip finds it by its name; remove them")
		}
	}
}

// Served returns the location that a node serves: the one of type file that has the node's name, or else the only one.
// Its error is an *Error.
func (c Config) Served(node string) (Location, error) {
	files := slices.DeleteFunc(slices.Clone(c.Locations), func(l Location) bool { return l.Type != TypeFile })
	location, found := findLocation(files, node)
	if len(files) == 1 {
		location, found = files[0], true
	}
	var problem string
	switch {
	case !found:
		problem = fmt.Sprintf("a node serves one location of type file, and this has %d; name that one %q, or give the node no config file to serve its data folder", len(files), node)
	case location.SizeLimit > 0:
		problem = "the gateways keep a node's size limit; remove sizeLimitGB, and give it to location admit as --size-limit-gb"
	case location.Zone != "":
		problem = "a node takes its zone from " + SettingZone.Ways() + "; remove it here"
	default:
		return location, nil
	}
	return Location{}, &Error{Problems: []Problem{{Source: c.Path, Message: problem}}}
}
