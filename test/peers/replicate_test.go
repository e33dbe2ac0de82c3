package peers

import (
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/test/bucket"
)

func TestEveryKindOfWriteReachesAPeerWithItsIDAndTime(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, nil, "rome", "paris")
	rome, paris := mesh[0], mesh[1]
	rome.Backup.Replicate(t, bucket.Rule{Sites: "paris"})

	rich := bucket.Random(100)
	rich.Metadata, rich.Tags = map[string]string{"a-b": "1", "scal-etag": "the user's own"}, map[string]string{"colour": "<red>"}
	rich.Headers.CacheControl = "no-store"
	first := rome.Backup.Put(t, "rich", rich)
	for _, key := range []string{"a//b", "/a", "d/", "a+b %2F", "../up", "ü?#"} {
		rome.Backup.Put(t, key, bucket.Random(10))
	}
	rome.Backup.Put(t, "empty", bucket.Random(0))
	rome.Backup.Put(t, "file", bucket.Random(300<<10))
	parts := rome.Backup.PutInParts(t, "parts", bucket.Random(5<<20+10), 5<<20)
	rome.Backup.PutInParts(t, "one part", bucket.Random(10), 5<<20)
	rome.Backup.Copy(t, parts, "copy")
	rome.Backup.Delete(t, "rich")
	removed := rome.Backup.Put(t, "file", bucket.Random(10))
	converge(t, mesh...)

	rome.Backup.Retag(t, first, map[string]string{"colour": "green"})
	rome.Backup.Remove(t, removed)
	converge(t, mesh...)
	require.Len(t, paris.Backup.List(t, ""), 13)
	require.Empty(t, paris.Backup.OpenUploads(t, ""))

	here, there := rome.Backup.Head(t, parts), paris.Backup.Head(t, parts)
	require.Equal(t, types.ReplicationStatusCompleted, here.ReplicationStatus)
	require.Equal(t, parts.ID, here.Metadata["paris-version-id"])
	require.Equal(t, types.ReplicationStatusReplica, there.ReplicationStatus)
	require.Equal(t, types.ReplicationStatus(""), paris.Backup.Head(t, paris.Backup.Copy(t, parts, "its own")).ReplicationStatus)
}
