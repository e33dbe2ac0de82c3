package admin

import (
	"context"
	"net/http"
	"net/url"

	"github.com/afterbeat/afterbeat/schemas"
)

const pathBuckets = pathAPI + "buckets/"

// Consistency is the buckets' choice between eventual and quorum. *gateway.Gateway implements it, and documents the methods.
type Consistency interface {
	Consistency(ctx context.Context, bucket string) (schemas.Consistency, error)
	SetConsistency(ctx context.Context, bucket string, mode schemas.ConsistencyMode) error
}

func (h handler) consistency(r *http.Request) (schemas.Consistency, error) {
	bucket, err := pathAlone(r, paramBucket)
	if err != nil {
		return schemas.Consistency{}, err
	}
	return h.Objects.Consistency(r.Context(), bucket)
}

func (h handler) setConsistency(r *http.Request) (choice schemas.ConsistencyChoice, err error) {
	bucket, err := pathValue(r, paramBucket)
	if err != nil {
		return choice, err
	}
	if choice, err = readBody[schemas.ConsistencyChoice](r); err != nil {
		return choice, err
	}
	if err = h.Objects.SetConsistency(r.Context(), bucket, choice.Mode); err == nil {
		h.Log.Info().Str("bucket", bucket).Str("mode", string(choice.Mode)).Msg("an operator set the bucket's consistency")
	}
	return choice, err
}

func consistencyPath(bucket string) string {
	return pathBuckets + url.PathEscape(bucket) + "/consistency"
}

// Consistency returns a bucket's mode, and how its members answer now.
func (c *Client) Consistency(ctx context.Context, bucket string) (schemas.Consistency, error) {
	return get[schemas.Consistency](ctx, c, consistencyPath(bucket), nil)
}

// SetConsistency chooses a bucket's mode at this peer. It has no deadline, since it grows with the recent deletes.
func (c *Client) SetConsistency(ctx context.Context, bucket string, mode schemas.ConsistencyMode) error {
	_, err := send[schemas.ConsistencyChoice](ctx, c, http.MethodPut, consistencyPath(bucket), schemas.ConsistencyChoice{Mode: mode})
	return err
}
