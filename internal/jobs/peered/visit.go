package peered

import (
	"context"
	"slices"

	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

func (c *comparison) visit(ctx context.Context, visit *jobs.Visit, it item) (step jobs.Step, err error) {
	v, removed := it.version, it.gap.State != "" && it.gap.Revision == ""
	if step.Next = it.next; c.spec.CurrentOnly && !v.Latest && !removed {
		return step, nil
	}
	if !removed {
		step.Done = schemas.Amount{Count: 1, Bytes: v.Size}
	}
	finding := schemas.Finding{Bucket: v.Bucket, Key: v.Key, VersionID: v.PublicID(), Size: v.Size}
	var replica metadata.Replica
	if it.gap.State != "" {
		if replica, err = c.replica(ctx, v); err != nil {
			return step, err
		}
		if replica.Status == schemas.Pending && replica.OwedAt.After(c.run.Began) && v.Revision.Time().After(c.run.Began) ||
			replica.Status == schemas.Completed && !replica.ChangedAt.Before(it.gap.Seen) || removed && replica.OwedAt.After(c.run.Began) {
			return step, nil // live replication has it in hand
		}
	}
	switch {
	case removed && c.verifies() && !c.spec.IgnoreExtra && slices.Contains(c.bucket.Replication.PeersOf(v.Key), c.spec.Site):
		finding.Kind, finding.Detail = schemas.FindingExtra, "it was removed here, and is still there"
	case removed:
	case it.gap.State == schemas.PeerRemoved:
		finding.Kind, finding.Detail = schemas.FindingMissing, "it was removed by id at the peer, which does not take it again"
	case it.gap.State != "":
		return c.lacking(ctx, step, finding, it.gap, replica)
	case c.spec.Deep && !v.DeleteMarker:
		if finding.Detail, finding.Resent, err = c.byteDifference(ctx, visit, v); finding.Detail != "" {
			finding.Kind = schemas.FindingDiffers
		}
	}
	switch {
	case finding.Resent:
		step.Findings, step.Moved = []schemas.Finding{finding}, step.Done
	case finding.Kind != "":
		step.Findings, step.Remaining = []schemas.Finding{finding}, 1
	}
	return step, err
}

func (c *comparison) replica(ctx context.Context, v metadata.Version) (metadata.Replica, error) {
	replicas, err := c.Metadata.Replicas(ctx, v)
	if at := slices.IndexFunc(replicas, func(r metadata.Replica) bool { return r.Site == c.spec.Site }); at >= 0 {
		return replicas[at], nil
	}
	return metadata.Replica{}, err
}

// lacking deals with a version, or tags, that the peer is to have and does not.
func (c *comparison) lacking(ctx context.Context, step jobs.Step, finding schemas.Finding, gap metadata.PeerGap, replica metadata.Replica) (jobs.Step, error) {
	finding.Kind, finding.Detail = schemas.FindingMissing, "it was never sent from here"
	switch {
	case replica.Status == schemas.Pending:
		finding.Detail = "it is still PENDING"
	case replica.Status == schemas.Failed:
		finding.Detail = "it has FAILED: " + replica.Error
	case gap.State == schemas.PeerStale:
		finding.Detail = "it has older tags there"
	case replica.Status == schemas.Completed:
		finding.Detail = "it was COMPLETED, and is gone"
	}
	if gap.State == schemas.PeerStale {
		finding.Kind = schemas.FindingDiffers
	}
	finding.Resent = c.mends() && !c.spec.DryRun
	switch {
	case c.verifies():
		if step.Findings = []schemas.Finding{finding}; !finding.Resent {
			step.Remaining = 1
		}
	case c.spec.DryRun:
		finding.Kind = schemas.FindingPlanned
		step.Findings = []schemas.Finding{finding}
	}
	if !c.mends() {
		return step, nil
	}
	if step.Moved = step.Done; c.spec.DryRun {
		return step, nil
	}
	return step, c.window.Owe(ctx, 1, func() error {
		_, err := c.Metadata.MendPeer(ctx, c.spec.Bucket, c.spec.Site, gap)
		return err
	})
}
