package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/metadata"
)

// ConfigError means that the config does not fit what is stored. It says the way out.
type ConfigError struct{ Message string }

func (e *ConfigError) Error() string { return e.Message }

// CheckSites holds the configured sites against the metadata. It refuses with a *ConfigError a site
// that has been pointed away from its replicas, or given bucketMatch while it serves several
// buckets. It returns the sites that rules name and the config lacks.
func (g *Gateway) CheckSites(ctx context.Context) (unconfigured []string, err error) {
	buckets, err := g.metadata.Buckets(ctx)
	if err != nil {
		return nil, err
	}
	for _, site := range g.sites {
		place := fmt.Sprintf("the %s bucket %q with bucketMatch %t", site.Type, site.Bucket, site.BucketMatch)
		if site.Peer != nil {
			place = "a peer" // a comparison finds what one that has been replaced lacks
		} else if site.Account != "" {
			place += fmt.Sprintf(" in the account %q", site.Account)
		}
		err := g.metadata.PlaceSite(ctx, site.Name, place, func() error { return cmp.Or(checkKind(site, buckets), g.checkServesOne(ctx, site, buckets)) })
		if moved, ok := errors.AsType[*metadata.SiteMovedError](err); ok {
			if moved.Gateway != "" {
				return nil, &ConfigError{moved.Error() + ": give all gateways one config, and stop them all to change a site"}
			}
			return nil, &ConfigError{moved.Error() + ": change it back, and add the new place as a site with another name"}
		}
		if err != nil {
			return nil, err
		}
	}
	for _, bucket := range buckets {
		for _, name := range bucket.Replication.Sites() {
			if !slices.Contains(unconfigured, name) && !slices.ContainsFunc(g.sites, func(site replicas.Site) bool { return site.Name == name }) {
				unconfigured = append(unconfigured, name)
			}
		}
	}
	return unconfigured, nil
}

// checkKind refuses to turn a site into a peer or back while a rule names it, since the two are owed different things.
func checkKind(site replicas.Site, buckets []Bucket) error {
	for _, bucket := range buckets {
		if bucket.Replication.Names(site.Name) && (bucket.Replication.PeerBuckets[site.Name] != "") != (site.Peer != nil) {
			return &ConfigError{fmt.Sprintf("the bucket %q replicates to %q, which the config changes between a peer and a location: "+
				"change it back, and add the new place as a site with another name", bucket.Name, site.Name)}
		}
	}
	return nil
}

func (g *Gateway) checkServesOne(ctx context.Context, site replicas.Site, buckets []Bucket) error {
	if !site.BucketMatch {
		return nil
	}
	var served []string
	for _, bucket := range buckets {
		serves, err := g.serves(ctx, site, bucket)
		if err != nil {
			return err
		}
		if serves {
			served = append(served, bucket.Name)
		}
	}
	if len(served) > 1 {
		return &ConfigError{fmt.Sprintf("site %q has bucketMatch, but serves the buckets %s, whose keys would overwrite each other: set bucketMatch to false",
			site.Name, strings.Join(served, ", "))}
	}
	return nil
}

// OtherOwner returns the bucket, other than the named one, that a bucketMatch site serves or holds the
// replicas of, even if its rule is gone. It returns nothing if there is none.
func (g *Gateway) OtherOwner(ctx context.Context, name string, site replicas.Site) (string, error) {
	if !site.BucketMatch {
		return "", nil
	}
	buckets, err := g.metadata.Buckets(ctx)
	if err != nil || slices.ContainsFunc(buckets, func(own Bucket) bool { return own.Name == name && own.Replication.Names(site.Name) }) {
		return "", err // it has passed this check before
	}
	for _, other := range buckets {
		if other.Name == name {
			continue
		}
		if serves, err := g.serves(ctx, site, other); err != nil {
			return "", err
		} else if serves {
			return other.Name, nil
		}
	}
	return "", nil
}

func (g *Gateway) serves(ctx context.Context, site replicas.Site, bucket Bucket) (bool, error) {
	if bucket.Replication.Names(site.Name) {
		return true, nil
	}
	return g.metadata.HasReplicas(ctx, bucket.Name, site.Name)
}
