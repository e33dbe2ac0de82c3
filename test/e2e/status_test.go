package e2e

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestPendingTurnsCompletedWithTheSitesVersionID(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		gate := proxy.NewGate()
		r.east.fail(proxy.Match{Kind: proxy.Put}, 1, gate.Hold)
		version := r.put(t, "key")
		await(t, "the PUT is on its way", func() bool { return gate.Arrived() == 1 })
		head := r.source.Head(t, version)
		require.EqualValues(t, "PENDING", head.ReplicationStatus)
		require.Equal(t, map[string]string{"east-replication-status": "PENDING"}, head.Metadata)
		require.Empty(t, r.events(t, schemas.TopicStatus))

		gate.Open()
		r.settle(t)
		replica := r.east.requireHolds(t, version)[0]
		require.NotEqual(t, version.ID, replica.ID)
		head = r.source.Head(t, version)
		require.EqualValues(t, "COMPLETED", head.ReplicationStatus)
		require.Equal(t, map[string]string{"east-replication-status": "COMPLETED", "east-version-id": replica.ID}, head.Metadata)

		explained, err := harness.JSON[schemas.Explanation](t.Context(), r.Server, "explain", r.url("key"))
		require.NoError(t, err)
		require.Len(t, explained.Versions, 1)
		require.Equal(t, version.ID, explained.Versions[0].VersionID)
		require.Len(t, explained.Versions[0].Replicas, 1)
		require.Equal(t, replica.ID, explained.Versions[0].Replicas[0].VersionID)
		require.Equal(t, &schemas.ReplicationInfo{Status: schemas.Completed, StorageClass: "east", StorageType: "aws_s3"}, explained.Versions[0].ReplicationInfo)
	})
}

func TestStatusEventsComeInOrderWithTheSitesVersionIDs(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		const key = "a key/ä+"
		written := []bucket.Version{r.put(t, key), r.source.Delete(t, key), r.source.PutInParts(t, key, bucket.Random(partSize+1), partSize)}
		r.settle(t)
		replicas := r.east.requireHolds(t, written...)

		events := r.events(t, schemas.TopicStatus)
		require.Len(t, events, len(written))
		for i, version := range written {
			require.WithinDuration(t, time.Now(), events[i].Time, time.Hour)
			require.Equal(t, schemas.StatusEvent{
				SchemaVersion: 1, Bucket: r.source.Name, Key: key, VersionID: version.ID, Site: "east", Status: schemas.Completed,
				DataStoreVersionID: replicas[i].ID, Time: events[i].Time, Size: int64(len(version.Body)), IsDeleteMarker: version.Marker,
			}, events[i])
		}
		require.Contains(t, messages[schemas.Entry](t, r, schemas.TopicReplication), schemas.NewEntry("east", r.source.Name, key))
		require.Empty(t, r.events(t, schemas.TopicFailed))
	})
}
