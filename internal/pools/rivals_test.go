package pools_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestJobThatWaitsForAnotherHoldsNoPlaceThatTheOtherNeeds(t *testing.T) {
	r, ctx := newRig(t, 3, func(c *placement.Config) { c.Placement = schemas.PlacementPack }), t.Context()
	require.NoError(t, r.put("one", "first"))
	require.NoError(t, r.put("two", "second"))
	blobs, err := r.Metadata.PlacedAfter(ctx, "", 2)
	require.NoError(t, err)
	const rival = "rival/1/1"
	rivalTakes := func(blob metadata.Placed) bool {
		move := metadata.Move{BlobTarget: schemas.BlobTarget{Location: "disk2", Blob: blob.Name}, Reason: metadata.ReasonMisplaced, Job: rival}
		blocked, err := r.Metadata.Owe(ctx, []metadata.Order{{Blob: blob, Moves: []metadata.Move{move}}})
		return err == nil && len(blocked) == 0
	}
	require.True(t, rivalTakes(blobs[0]))

	r.setState("disk0", schemas.LocationDraining)
	require.Eventually(t, func() bool {
		copied, err := r.Metadata.Blob(ctx, blobs[1].Name)
		return err == nil && slices.Contains(copied.On(), "disk2") && rivalTakes(blobs[1])
	}, patience, 10*time.Millisecond)

	require.NoError(t, r.Metadata.Withdraw(ctx, rival))
	r.idle()
	require.Len(t, r.disks[2].contents(t), 2)
	require.Empty(t, r.disks[0].contents(t))
	jobs, err := r.Jobs.List(ctx)
	require.NoError(t, err)
	require.EqualValues(t, 2, jobs.Jobs[0].Progress.Moved.Count)
}
