package e2e

import (
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
)

func TestOnlyWhatAFilterMatchesIsSent(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		keep := map[string]string{"keep": "yes"}
		r.source.Replicate(t,
			bucket.Rule{Priority: 1, Sites: "east", Prefix: "logs/"},
			bucket.Rule{Priority: 2, Sites: "east", Prefix: "photos/", Tags: keep, NoMarkers: true},
			bucket.Rule{Priority: 3, Sites: "east", Prefix: "off/", Disabled: true},
		)
		tagged := func(key, value string) bucket.Version {
			object := bucket.Random(kib)
			object.Tags = map[string]string{"keep": value}
			return r.source.Put(t, key, object)
		}
		sent := []bucket.Version{r.put(t, "logs/1"), r.source.Delete(t, "logs/1"), tagged("photos/1", "yes")}
		r.source.Delete(t, "photos/1")
		for _, unsent := range []bucket.Version{r.put(t, "logs"), r.put(t, "off/1"), tagged("photos/2", "no"), tagged("other", "yes")} {
			require.Empty(t, r.status(t, unsent), unsent.Key)
		}
		sent = append(sent, r.source.Retag(t, r.put(t, "photos/tagged later"), keep))
		r.settle(t)
		r.east.requireHolds(t, sent...)
	})
}

func TestHighestPriorityDecidesForEachSite(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.source.Replicate(t,
			bucket.Rule{Priority: 2, Sites: "east", Prefix: "kept/", NoMarkers: true},
			bucket.Rule{Priority: 1, Sites: "east,west"},
			bucket.Rule{Priority: 3, Sites: "east", Prefix: "kept/not/"},
		)
		kept, keptMarker := r.put(t, "kept/1"), r.source.Delete(t, "kept/1")
		gone, goneMarker := r.put(t, "kept/not/1"), r.source.Delete(t, "kept/not/1")
		r.settle(t)
		r.east.requireHolds(t, kept, gone, goneMarker)
		r.west.requireHolds(t, kept, keptMarker, gone, goneMarker)
		r.flat.requireHolds(t)
	})
}

func TestEachOfSeveralSitesHasItsOwnReplicaAndStatus(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.source.Replicate(t, bucket.Rule{Sites: "east,west,flat"})
		version := r.put(t, "key")
		r.settle(t)
		r.flat.requireHolds(t, version)
		require.Equal(t, map[string]string{
			"east-replication-status": "COMPLETED", "east-version-id": r.east.requireHolds(t, version)[0].ID,
			"west-replication-status": "COMPLETED", "west-version-id": r.west.requireHolds(t, version)[0].ID,
			"flat-replication-status": "COMPLETED",
		}, r.source.Head(t, version).Metadata)
	})
}

func TestRemovingARuleKeepsTheWorkAlreadyOwed(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.east.Down()
		owed := r.put(t, "before")
		_, err := r.source.Client.DeleteBucketReplication(t.Context(), &s3.DeleteBucketReplicationInput{Bucket: &r.source.Name})
		require.NoError(t, err)
		require.Empty(t, r.status(t, r.put(t, "after")))
		require.NoError(t, r.east.Up())
		r.settle(t)
		r.east.requireHolds(t, owed)
	})
}
