package server

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/azure"
	"github.com/afterbeat/afterbeat/internal/backend/gcs"
	"github.com/afterbeat/afterbeat/internal/backend/node"
	"github.com/afterbeat/afterbeat/internal/backend/s3"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/metadata"
)

// cloud is a remote bucket, which can be a site and a home.
type cloud interface {
	backend.Site
	backend.Catalog
	backend.Shelf
	Store(prefix string) backend.Store
	// Probe reports whether the bucket is reachable with its credentials. It writes nothing.
	Probe(context.Context) error
	Close()
}

// newCloud sends nothing.
func newCloud(location config.Location, idle time.Duration) (cloud, error) {
	switch location.Type {
	case config.TypeS3:
		d := location.S3
		return s3.New(s3.Options{
			Endpoint: d.Endpoint, Region: d.Region, Bucket: d.Bucket, PathStyle: d.PathStyle, Authorities: d.Authorities, IdleTimeout: idle,
			AccessKey: d.Credentials.AccessKey.Reveal(), SecretKey: d.Credentials.SecretKey.Reveal(), SessionToken: d.SessionToken.Reveal(),
			Profile: d.Profile, DefaultCredentials: d.DefaultCredentials,
			StorageClass: d.StorageClass, Encryption: d.Encryption, KMSKeyID: d.KMSKeyID,
		})
	case config.TypeAzure:
		d := location.Azure
		return azure.New(azure.Options{Endpoint: d.Endpoint, Account: d.Account, Key: d.Key.Reveal(), Container: d.Container, IdleTimeout: idle})
	case config.TypeGCP:
		d := location.GCP
		return gcs.New(gcs.Options{Endpoint: d.Endpoint, Bucket: d.Bucket, CredentialsJSON: []byte(d.Key.Reveal()), DefaultCredentials: d.DefaultCredentials, IdleTimeout: idle})
	default:
		return nil, fmt.Errorf("the type %q has no backend", location.Type)
	}
}

// Locations are the backends of a config.
type Locations struct {
	config config.Config
	all    []config.Location
	clouds map[string]cloud
	disks  map[string]backend.Store
	// nodes is nil unless the gateway gossips.
	nodes *node.Fleet
}

// OpenLocations prepares the clouds of a config, and sends them nothing. Its error is a *config.Error.
func OpenLocations(cfg config.Config, idle time.Duration) (*Locations, error) {
	l := &Locations{config: cfg, all: slices.Clone(cfg.Locations), clouds: map[string]cloud{}, disks: map[string]backend.Store{}}
	// A config that was not read from a file may give a location only as a site's.
	for _, site := range cfg.Sites {
		if !slices.ContainsFunc(l.all, func(location config.Location) bool { return location.Name == site.Location.Name }) {
			l.all = append(l.all, site.Location)
		}
	}
	var problems []config.Problem
	for _, location := range l.all {
		if location.Type == config.TypeFile || location.Type == config.TypeNode {
			continue
		}
		if remote, err := newCloud(location, idle); err == nil {
			l.clouds[location.Name] = remote
		} else {
			problems = append(problems, config.Problem{Source: cfg.Path, Message: fmt.Sprintf("location %q: %v", location.Name, err)})
		}
	}
	if len(problems) > 0 {
		l.Close()
		return nil, &config.Error{Problems: problems}
	}
	return l, nil
}

// Sites returns the config's sites, in order.
func (l *Locations) Sites() replicas.Sites {
	var sites replicas.Sites
	for _, site := range l.config.Sites {
		at := site.Location
		rule := rules.Site{Name: site.Name, Type: string(at.Type), Bucket: at.Bucket(), Account: at.Azure.Account, BucketMatch: at.BucketMatch(), Default: site.Default}
		sites = append(sites, replicas.Site{
			Site: rule, Backend: l.clouds[at.Name], Catalog: l.clouds[at.Name], Guard: metadata.Guard(site.DeleteGuard), Bandwidth: site.BandwidthLimit,
		})
	}
	return sites
}

// Homes returns every location that a bucket can live on. Call OpenDisks first.
func (l *Locations) Homes(local backend.Store, installation string) []blobs.Location {
	homes := []blobs.Location{blobs.Local(local)}
	for _, location := range l.all {
		home := blobs.Location{Name: location.Name, Store: l.disks[location.Name], Limit: location.SizeLimit}
		if remote, ok := l.clouds[location.Name]; ok {
			home.Store, home.Shelf, home.BucketMatch = remote.Store(backend.ReservedPrefix+installation+"/"), remote, location.BucketMatch()
			home.Shared = slices.ContainsFunc(l.config.Sites, func(site config.Site) bool { return site.Location.Name == location.Name }) ||
				slices.ContainsFunc(l.all, func(other config.Location) bool {
					return other.Name != location.Name && config.SameBucket(other, location)
				})
		}
		if location.Type == config.TypeNode {
			home.Store = l.nodes.Store(location.Name)
		}
		if location.CanBeHome() {
			homes = append(homes, home)
		}
	}
	return homes
}

// Close releases the connections.
func (l *Locations) Close() {
	for _, remote := range l.clouds {
		remote.Close()
	}
}

// CheckLocations fails as OpenLocations would, and writes nothing. With probe it returns, for each
// location's name, nil or why it cannot be reached. It leaves out the nodes, which only a member of the gossip can find.
func CheckLocations(ctx context.Context, cfg config.Config, idle time.Duration, probe bool) (map[string]error, error) {
	l, err := OpenLocations(cfg, idle)
	if err != nil {
		return nil, err
	}
	defer l.Close()
	results := map[string]error{}
	if !probe {
		return results, nil
	}
	var mu sync.Mutex
	var probes sync.WaitGroup
	for _, location := range l.all {
		if location.Type == config.TypeNode {
			continue
		}
		probes.Go(func() {
			err := l.probe(ctx, location)
			mu.Lock()
			defer mu.Unlock()
			results[location.Name] = err
		})
	}
	probes.Wait()
	return results, ctx.Err()
}

func (l *Locations) probe(ctx context.Context, location config.Location) error {
	if remote, ok := l.clouds[location.Name]; ok {
		return remote.Probe(ctx)
	}
	return probeFolders(location.File.Mountpaths())
}
