// Package replicas owns how a bucket's replicas are named and marked at a site, and reads them back.
package replicas

import (
	"context"
	"io"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/peers"
	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Site is a configured site with its backend.
type Site struct {
	rules.Site
	Backend backend.Site
	Catalog backend.Catalog
	// Peer is set in place of those two for another Afterbeat.
	Peer  *peers.Service
	Guard metadata.Guard
	// Bandwidth is the config's limit in bytes a second, or 0 for none.
	Bandwidth int64
}

// Key returns the site's name for a key of a source bucket.
func (s Site) Key(bucket, key string) string {
	if s.BucketMatch {
		return key
	}
	return bucket + "/" + key
}

// Open reads a span of the replica that the site knows by an id.
func (s Site) Open(ctx context.Context, bucket, key, siteVersionID string, span schemas.Span) (io.ReadCloser, error) {
	if s.Peer != nil {
		return s.Peer.OpenReplica(ctx, schemas.Target{Site: s.Name, Bucket: bucket, Key: key}, siteVersionID, span)
	}
	return s.Catalog.Open(ctx, s.Key(bucket, key), siteVersionID, span)
}

// Sites are the configured sites, in order.
type Sites []Site

// Find returns a site, or a *schemas.Error that names those there are.
func (s Sites) Find(name string) (Site, error) {
	if at := slices.IndexFunc(s, func(site Site) bool { return site.Name == name }); at >= 0 {
		return s[at], nil
	}
	have := "none is configured"
	if len(s) > 0 {
		have = "have: " + strings.Join(s.Names(), ", ")
	}
	return Site{}, schemas.Errorf(schemas.Refused, schemas.CodeNoSuchSite, "there is no site %.128q (%s)", name, have)
}

// Names returns the sites' names.
func (s Sites) Names() []string {
	names := make([]string, len(s))
	for i, site := range s {
		names[i] = site.Name
	}
	return names
}

// Nameable returns the sites as replication rules know them.
func (s Sites) Nameable() []rules.Site {
	nameable := make([]rules.Site, len(s))
	for i, site := range s {
		nameable[i] = site.Site
	}
	return nameable
}
