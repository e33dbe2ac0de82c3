package gateway

import (
	"context"
	"errors"

	"github.com/afterbeat/afterbeat/internal/quorum"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// UseQuorum gives the gateway its way to the members of quorum buckets. It must come before any request.
func (g *Gateway) UseQuorum(service *quorum.Service) { g.quorum = service }

// Consistency returns a bucket's mode, and how its members answer now.
func (g *Gateway) Consistency(ctx context.Context, name string) (schemas.Consistency, error) {
	if _, err := g.Bucket(ctx, name); err != nil {
		return schemas.Consistency{}, err
	}
	consistency, err := g.quorum.Consistency(ctx, name)
	return consistency, refusal(err)
}

// SetConsistency chooses a bucket's mode at this peer, or refuses with a *schemas.Error.
func (g *Gateway) SetConsistency(ctx context.Context, name string, mode schemas.ConsistencyMode) error {
	if _, err := g.Bucket(ctx, name); err != nil {
		return err
	}
	return refusal(g.quorum.Choose(ctx, name, mode))
}

// CheckAvailable fails unless a bucket exists and, if it needs a majority, has one now. It spares a batch
// finding that out for each of its keys.
func (g *Gateway) CheckAvailable(ctx context.Context, name string) error {
	bucket, err := g.Bucket(ctx, name)
	if err != nil || !bucket.Quorum {
		return err
	}
	group, err := g.quorum.Group(ctx, bucket)
	if err == nil {
		err = group.Muster(ctx)
	}
	return refusal(err)
}

// keepMembers refuses a replication config that would change who a quorum bucket's members are.
func keepMembers(bucket *Bucket, config *metadata.Replication) error {
	if !bucket.Quorum {
		return nil
	}
	if problem := quorum.CheckRules(bucket.Replication, config); problem != "" {
		return inQuorum("With this change, " + problem + ".")
	}
	return nil
}

func inQuorum(problem string) error {
	return s3error.New(s3error.InvalidBucketState, "The bucket has quorum consistency. %s First run afterbeat consistency s3://BUCKET eventual on every member.", problem)
}

func noMajority(cause *quorum.UnavailableError) error {
	outcome := "Nothing was changed."
	if cause.Committed {
		outcome = "The change is stored at this one, and may yet take effect."
	}
	return errors.Join(s3error.New(s3error.ServiceUnavailable, "The request did not reach a majority of the bucket's %d peers. %s Try again.", cause.Members, outcome), cause)
}
