package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func (r *rig) failures(t *testing.T) []schemas.Failure {
	t.Helper()
	page, err := harness.JSON[schemas.FailurePage](t.Context(), r.Server, "failed", "list")
	require.NoError(t, err)
	return page.Failures
}

func TestRefusalBecomesFailedWithItsCauseAndAnEvent(t *testing.T) {
	// The destination itself refuses: west's bucket is yet to be made.
	absent := func(config *harness.Site) {
		if config.Name == "west" {
			config.Bucket += "-absent"
		}
	}
	custom{adjust: absent}.scenario(t, func(t *testing.T, r *rig) {
		r.source.Replicate(t, bucket.Rule{Sites: "east,west"})
		written := []bucket.Version{
			r.source.Put(t, "large", bucket.Random(mib)),
			r.source.PutInParts(t, "multipart", bucket.Random(partSize+1), partSize),
			r.put(t, "small"),
		}
		r.awaitStatus(t, r.west, schemas.Failed, written...)
		r.awaitStatus(t, r.east, schemas.Completed, written...)
		require.Equal(t, schemas.Failed, r.status(t, written[0]))
		require.NoError(t, r.Ready(t.Context()))
		r.requireWaitFails(t)

		var events []schemas.StatusEvent
		await(t, "the failures are published", func() bool {
			events = r.events(t, schemas.TopicFailed)
			return len(events) >= len(written)
		})
		require.NoError(t, r.Stop())
		r.restart(t)
		failures, statuses := r.failures(t), r.events(t, schemas.TopicStatus)
		require.Len(t, failures, len(written))
		require.Subset(t, statuses, events)
		for i, failure := range failures {
			require.Contains(t, failure.Error, "NoSuchBucket")
			require.Contains(t, events, schemas.StatusEvent{
				SchemaVersion: 1, Bucket: r.source.Name, Key: written[i].Key, VersionID: written[i].ID, Site: "west",
				Status: schemas.Failed, Time: failure.Time, Size: int64(len(written[i].Body)), Error: failure.Error,
			})
		}

		r.west.bucket.Name += "-absent"
		r.west.bucket.CreateVersioned(t)
		r.cli(t, "failed", "retry", "--all")
		r.settle(t)
		r.west.requireHolds(t, written...)
		r.east.requireHolds(t, written...)
	})
}

func TestReplayTakesOneObjectAPrefixASiteOrAll(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.source.Replicate(t, bucket.Rule{Sites: "east,west"})
		r.east.fail(proxy.Match{}, always, proxy.Refuse)
		r.west.fail(proxy.Match{}, always, proxy.Refuse)
		written := []bucket.Version{r.put(t, "one"), r.put(t, "dir/1"), r.put(t, "dir/2"), r.put(t, "one more")}
		r.awaitStatus(t, r.east, schemas.Failed, written...)
		r.awaitStatus(t, r.west, schemas.Failed, written...)
		require.Equal(t, attempts*len(written), r.east.count(proxy.Match{Kind: proxy.Put}))
		r.east.Heal()
		r.west.Heal()

		for _, replay := range []struct {
			args []string
			// east and west are how many of the written versions each then holds.
			east, west int
		}{
			{args: []string{"--exact", r.url("one")}, east: 1, west: 1},
			{args: []string{r.url("dir/")}, east: 3, west: 3},
			{args: []string{"--site", "east"}, east: 4, west: 3},
			{args: []string{"--all"}, east: 4, west: 4},
		} {
			r.cli(t, append([]string{"failed", "retry"}, replay.args...)...)
			require.Len(t, r.failures(t), 2*len(written)-replay.east-replay.west, "after %v", replay.args)
			r.awaitStatus(t, r.east, schemas.Completed, written[:replay.east]...)
			r.awaitStatus(t, r.west, schemas.Completed, written[:replay.west]...)
			r.east.requireHolds(t, written[:replay.east]...)
			r.west.requireHolds(t, written[:replay.west]...)
		}
		r.settle(t)
	})
}

func TestReplayOfOldVersionLeavesNewestCurrent(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.east.fail(proxy.Match{}, always, proxy.Refuse)
		older, deleted := r.put(t, "overwritten"), r.put(t, "deleted")
		r.awaitStatus(t, r.east, schemas.Failed, older, deleted)
		r.east.Heal()
		// A FAILED version blocks no newer one.
		before := r.put(t, "deleted")
		newer, marker := r.put(t, "overwritten"), r.source.Delete(t, "deleted")
		await(t, "nothing is pending", func() bool { return r.siteStatus(t, r.east).Pending.Count == 0 })
		r.east.requireHolds(t, newer, before, marker)

		r.cli(t, "failed", "retry", "--all")
		r.settle(t)
		replicas := r.east.requireHolds(t, before, marker, deleted, marker, newer, older, newer)
		require.Equal(t, replicas[len(replicas)-1].ID, r.source.Head(t, newer).Metadata["east-version-id"])
	})
}
