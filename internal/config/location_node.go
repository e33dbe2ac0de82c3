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
	if location, found := findLocation(files, node); found {
		return location, nil
	}
	if len(files) == 1 {
		return files[0], nil
	}
	return Location{}, &Error{Problems: []Problem{{Source: c.Path, Message: fmt.Sprintf(
		"a node serves one location of type file, and this has %d; name that one %q, or give the node no config file to serve its data folder", len(files), node)}}}
}
