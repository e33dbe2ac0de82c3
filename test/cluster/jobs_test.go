//go:build integration

package cluster_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/cluster"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// job runs a command that prints a job, and that must exit with 0.
func job(t *testing.T, gateway *cluster.Member, args ...string) schemas.Job {
	t.Helper()
	printed, err := harness.JSON[schemas.Job](t.Context(), gateway, args...)
	require.NoError(t, err)
	return printed
}

func runs(gateway *cluster.Member, job schemas.Job) bool {
	return strings.HasSuffix(job.Owner, fmt.Sprintf("(pid %d)", gateway.PID()))
}

func TestBackfillWhoseOwnerIsKilledIsFinishedByTheOtherGateway(t *testing.T) {
	s := begin(t, "")
	s.through[0].Replicate(t, bucket.Rule{Sites: "ceph", Disabled: true})
	var written []bucket.Version
	for i := range 6 {
		written = append(written, s.through[i%2].Put(t, fmt.Sprint(i), bucket.Random(100)))
	}
	s.through[0].Replicate(t, bucket.Rule{Sites: "ceph"})
	// The job has to ask what this object is, and gets no answer.
	stranger, gate := s.clouds.Ceph.Put(t, s.name+"/5", bucket.Random(100)), proxy.NewGate()
	defer gate.Open()
	s.cephSite.Inject(proxy.Rule{Match: proxy.Match{Prefix: stranger.Key}, Fault: gate.Hold})
	begun := job(t, s.Gateways[0], "backfill", "s3://"+s.name, "--site", "ceph", "--detach")
	s.awaitCompleted(t, 0, written[:5], "ceph")
	eventually(t, func(c *assert.CollectT) {
		var err error
		begun, err = harness.JSON[schemas.Job](t.Context(), s.Gateways[0], "job", "show", begun.ID)
		require.NoError(c, err)
		require.EqualValues(c, 5, begun.Progress.Moved.Count)
	})

	owner := slices.IndexFunc(s.Gateways, func(gateway *cluster.Member) bool { return runs(gateway, begun) })
	require.GreaterOrEqual(t, owner, 0, begun.Owner)
	s.Gateways[owner].Kill()
	s.clouds.Ceph.Remove(t, stranger)
	gate.Open()
	ended := job(t, s.Gateways[1-owner], "job", "show", begun.ID, "--follow")
	require.True(t, runs(s.Gateways[1-owner], ended), ended.Owner)
	require.Equal(t, schemas.Amount{Count: 6, Bytes: 600}, ended.Progress.Moved)
	replicas := s.clouds.Ceph.Contents(t, s.name+"/")
	require.Len(t, replicas, len(written))
	for i, version := range written {
		require.Equal(t, version.Body, replicas[i].Body, version.Key)
	}
}

func TestAzureAndGoogleSitesAreVerifiedAndRestoredFrom(t *testing.T) {
	s := begin(t, "")
	dressed := bucket.Random(1000)
	dressed.Headers.CacheControl, dressed.Headers.ContentLanguage = "max-age=60", "de-CH"
	dressed.Metadata, dressed.Tags = map[string]string{"a-b": "hyphen", "a_b": "Zürich"}, map[string]string{"kept": "yes"}
	older := s.put(t, 0, "overwritten", bucket.Random(10))
	s.put(t, 0, "deleted", bucket.Random(10))
	current := []bucket.Version{
		s.put(t, 0, "a+b %2F é", dressed), s.put(t, 1, "d/", bucket.Random(10)), s.put(t, 1, "empty", bucket.Random(0)),
		s.put(t, 1, "overwritten", bucket.Random(10)), s.through[0].PutInParts(t, "parts", bucket.Random(partSize+1), partSize),
	}
	s.through[1].Delete(t, "deleted")
	require.NoError(t, s.Gateways[0].Wait(t.Context()))

	// Azurite keeps no versions.
	for site, keepsVersions := range map[string]bool{"azure": false, "google": true} {
		t.Run(site, func(t *testing.T) {
			require.Empty(t, job(t, s.Gateways[1], "verify", "s3://"+s.name, "--site", site, "--deep").Progress.Found)
			gateway := emptyInstallation(t)
			job(t, gateway, "restore", "s3://"+s.name, "--site", site)

			restored := bucket.Open(gateway.S3, s.name)
			found, shown := map[string]bucket.Version{}, map[string]string{}
			for _, version := range restored.Contents(t, "") {
				delete(version.Metadata, site+"-replication-status")
				delete(version.Metadata, site+"-version-id")
				if found[version.Key+version.ID], shown[version.Key] = version, version.ID; version.Marker {
					delete(shown, version.Key)
				}
			}
			require.Len(t, shown, len(current))
			for _, want := range current {
				have := found[want.Key+want.ID]
				require.Equal(t, want.ID, shown[want.Key], want.Key)
				require.True(t, bytes.Equal(want.Body, have.Body), want.Key)
				require.Equal(t, fmt.Sprint(want.Headers, want.Metadata, want.Tags), fmt.Sprint(have.Headers, have.Metadata, have.Tags), want.Key)
				require.Equal(t, s.through[0].Head(t, want).ETag, restored.Head(t, want).ETag, want.Key)
			}
			require.Equal(t, keepsVersions, bytes.Equal(older.Body, found[older.Key+older.ID].Body))
		})
	}
}

// emptyInstallation returns a lone gateway on a new database, with the shared cluster's config.
func emptyInstallation(t *testing.T) *cluster.Member {
	t.Helper()
	options, err := shared.services.Options(t.Context(), shared.options.Binary, shared.clouds)
	require.NoError(t, err)
	options.Parent, options.Gateways, options.Populators, options.Processors = t.TempDir(), 1, 0, 0
	c, err := cluster.New(options)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	require.NoError(t, c.Start(t.Context()))
	return c.Gateways[0]
}
