package config

import (
	"errors"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

const fileVersion = 1

// top checks the top level of the file, and reports whether we can read its version.
func (r *reader) top(root *yaml.Node) (mapping, bool) {
	top, _ := r.mapping(field{key: "the config", line: root.Line, node: root})
	versionField := top.get("version")
	if version, _ := scalar(r, versionField, parseVersion); version > fileVersion {
		// Whatever else seems wrong may be right in that version.
		r.failf(versionField.line, "version %s is newer than this Afterbeat reads (%d); upgrade Afterbeat",
			versionField.written(), fileVersion)
		return mapping{}, false
	}
	// As in Compose files, an x- key is a place to define an anchor.
	top.fields = slices.DeleteFunc(top.fields, func(f field) bool {
		return strings.HasPrefix(f.key, "x-") && f.node.Anchor != ""
	})
	r.check(&top, shape{
		keys:        []string{"version", "locationConstraints", "replicationEndpoints", "pools"},
		unsupported: []string{"restEndpoints", "websiteEndpoints"},
	})
	return top, true
}

func (r *reader) read(data []byte) Config {
	root := r.parse(data)
	if root == nil {
		return Config{}
	}
	top, ok := r.top(root)
	if !ok {
		return Config{}
	}
	locations := r.locations(top.get("locationConstraints"))
	return Config{
		Locations: locations,
		Sites:     r.sites(top, locations),
		Pools:     r.pools(top.get("pools"), locations),
	}
}

func parseVersion(text string) (int, error) {
	version, ok := wholeNumber(text)
	if !ok || version < 1 {
		return 0, errors.New("must be a whole number from 1; write version: 1")
	}
	return version, nil
}
