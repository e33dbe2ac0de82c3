package gateway

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
)

// Region is the region that the gateway says it is in. As a LocationConstraint it means none.
const Region = "us-east-1"

// CreateBucket makes a bucket in the pool that its LocationConstraint names. As in AWS's first
// region, a request without one may be repeated.
func (g *Gateway) CreateBucket(ctx context.Context, name, constraint string) error {
	if err := ValidateBucketName(name); err != nil {
		return err
	}
	pool := constraint
	if constraint == "" || constraint == Region {
		pool = placement.DefaultPool
	}
	if pools := g.blobs.PoolNames(); !slices.Contains(pools, pool) {
		return s3error.New(s3error.InvalidLocationConstraint,
			"A bucket cannot live in %.128q (have: %s). If your client sent its region, set that to %s.", constraint, strings.Join(pools, ", "), Region)
	}
	err := g.metadata.CreateBucket(ctx, name, pool)
	if cause, ok := errors.AsType[*metadata.UnreachableError](err); ok {
		return s3error.New(s3error.InvalidLocationConstraint, "The bucket cannot live in %q, since the gateway %s does not reach that storage. "+
			"Name a location that all gateways share as the LocationConstraint, or make one the pool %q in the config.", pool, cause.Gateway, placement.DefaultPool)
	}
	if errors.Is(err, metadata.ErrBucketExists) && constraint == "" {
		if existing, readErr := g.metadata.Bucket(ctx, name); readErr == nil && existing.Pool == pool {
			return nil
		}
	}
	return refusal(err)
}

// LocationConstraint returns what GetBucketLocation answers: empty for the default pool.
func LocationConstraint(bucket Bucket) string {
	if bucket.Pool == placement.DefaultPool {
		return ""
	}
	return bucket.Pool
}

// Bucket returns a bucket's settings.
func (g *Gateway) Bucket(ctx context.Context, name string) (Bucket, error) {
	if ValidateBucketName(name) != nil {
		return Bucket{}, refusal(metadata.ErrNoBucket)
	}
	bucket, err := g.metadata.Bucket(ctx, name)
	return bucket, refusal(err)
}

// Buckets returns all buckets by name.
func (g *Gateway) Buckets(ctx context.Context) ([]Bucket, error) {
	buckets, err := g.metadata.Buckets(ctx)
	return buckets, refusal(err)
}

// DeleteBucket removes a bucket that has no versions, and aborts its uploads.
func (g *Gateway) DeleteBucket(ctx context.Context, name string) error {
	if bucket, err := g.Bucket(ctx, name); err != nil {
		return err
	} else if bucket.Quorum {
		return inQuorum("Its other members count on it, and may hold versions that it lacks.")
	}
	return refusal(g.metadata.DeleteBucket(ctx, name))
}

// SetVersioning enables or suspends versioning.
func (g *Gateway) SetVersioning(ctx context.Context, name string, versioning Versioning) error {
	if versioning != VersioningEnabled && versioning != VersioningSuspended {
		return s3error.New(s3error.MalformedXML, "The versioning Status must be Enabled or Suspended.")
	}
	return refusal(g.metadata.EditBucket(ctx, name, nil, func(bucket *Bucket) error {
		if versioning == VersioningSuspended && bucket.Replication != nil {
			return s3error.New(s3error.InvalidBucketState, "The bucket has a replication config: delete that before you suspend versioning.")
		}
		bucket.Versioning = versioning
		return nil
	}))
}

// Replication returns the XML of a bucket's replication config.
func (g *Gateway) Replication(ctx context.Context, name string) (string, error) {
	bucket, err := g.Bucket(ctx, name)
	if err != nil {
		return "", err
	}
	if bucket.Replication == nil {
		return "", s3error.New(s3error.ReplicationConfigurationNotFoundError, "The bucket has no replication config.")
	}
	return bucket.Replication.Document, nil
}

// SetReplication replaces a bucket's replication config with the one in an XML document of at most
// rules.MaxDocument bytes. It holds for every write that commits after it.
func (g *Gateway) SetReplication(ctx context.Context, name string, document []byte) error {
	if _, err := g.Bucket(ctx, name); err != nil {
		return err
	}
	config, err := rules.Parse(document, g.sites.Nameable())
	if err != nil {
		return err
	}
	var exclusive []string
	for _, site := range g.sites {
		if site.BucketMatch && config.Names(site.Name) && err == nil {
			exclusive = append(exclusive, site.Name)
			var other string
			if other, err = g.OtherOwner(ctx, name, site); other != "" {
				err = &metadata.SiteTakenError{Site: site.Name, Bucket: other}
			}
		}
	}
	if err == nil {
		err = g.metadata.EditBucket(ctx, name, exclusive, func(bucket *Bucket) error {
			if bucket.Versioning != VersioningEnabled {
				return s3error.New(s3error.InvalidRequest, "Versioning must be Enabled on the bucket before it can have a replication config.")
			}
			err := keepMembers(bucket, config)
			bucket.Replication = config
			return err
		})
	}
	if moved, ok := errors.AsType[*metadata.PeerMovedError](err); ok {
		return s3error.New(s3error.InvalidRequest, "The replicas at the peer %q are in its bucket %q: name that in the ARN.", moved.Site, moved.Was)
	}
	if taken, ok := errors.AsType[*metadata.SiteTakenError](err); ok {
		return s3error.New(s3error.InvalidRequest, "The site %q already serves the bucket %q. It has bucketMatch, so the keys of a second bucket "+
			"would overwrite those replicas: use another site, or one without bucketMatch.", taken.Site, taken.Bucket)
	}
	return refusal(err)
}

// DeleteReplication removes a bucket's replication config. The work already owed stays owed.
func (g *Gateway) DeleteReplication(ctx context.Context, name string) error {
	return refusal(g.metadata.EditBucket(ctx, name, nil, func(bucket *Bucket) error {
		err := keepMembers(bucket, nil)
		bucket.Replication = nil
		return err
	}))
}
