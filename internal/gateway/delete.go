package gateway

import (
	"context"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// deleteParallelism is how many deletes of a batch may share a commit.
const deleteParallelism = 128

// DeleteRequest is a DeleteObject, or one item of a DeleteObjects.
type DeleteRequest struct {
	Ref
	// IfMatch is "*" or a list of ETags, or empty.
	IfMatch string
}

// Delete adds a delete marker or removes a version, and returns which. Deleting what is not there
// succeeds unless there is a condition, with an Object whose ID is empty.
func (g *Gateway) Delete(ctx context.Context, request DeleteRequest) (Object, error) {
	_, book, err := g.open(ctx, request.Ref)
	if err != nil {
		return Object{}, err
	}
	var condition metadata.Condition
	if request.IfMatch != "" {
		condition = func(v *Version) error {
			switch {
			case v == nil && request.VersionID != "":
				return metadata.ErrNoVersion
			case v == nil:
				return metadata.ErrNoKey
			case v.DeleteMarker || !etagListed(request.IfMatch, v.ETag):
				return preconditionFailed("If-Match")
			}
			return nil
		}
	}
	return writtenObject(book.Delete(ctx, request.Key, request.VersionID, condition))
}

// Deleted is the outcome of one item of a batch.
type Deleted struct {
	Object Object
	Err    error
}

// oldestFirst orders the items of one key if all name a version, which does not change the outcome.
// In a listing's order, each removal would make an older version current, and owed to the sites again.
func oldestFirst(requests []DeleteRequest, items []int) {
	age := func(i int) string { return strings.TrimPrefix(requests[i].VersionID, schemas.NullVersion) }
	if !slices.ContainsFunc(items, func(i int) bool { return requests[i].VersionID == "" }) {
		slices.SortStableFunc(items, func(a, b int) int { return strings.Compare(age(a), age(b)) })
	}
}

// DeleteMany runs a batch of deletes, each on its own, and returns their outcomes in order.
func (g *Gateway) DeleteMany(ctx context.Context, requests []DeleteRequest) []Deleted {
	byKey := map[string][]int{}
	for i, request := range requests {
		byKey[request.Key] = append(byKey[request.Key], i)
	}
	outcomes := make([]Deleted, len(requests))
	var group errgroup.Group
	group.SetLimit(deleteParallelism)
	for _, items := range byKey {
		group.Go(func() error {
			oldestFirst(requests, items)
			for _, i := range items {
				outcomes[i].Object, outcomes[i].Err = g.Delete(ctx, requests[i])
			}
			return nil
		})
	}
	_ = group.Wait() // each error is in its outcome
	return outcomes
}
