package peers

import (
	"net/http"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// runJob runs a job on the site paris.
func runJob(t *testing.T, p *servertest.Peer, spec schemas.JobSpec) (int64, map[string]schemas.FindingKind) {
	spec.Bucket, spec.Site = "backup", "paris"
	return follow(t, p, spec)
}

// follow returns how many findings a job has left, and each key's.
func follow(t *testing.T, p *servertest.Peer, spec schemas.JobSpec) (int64, map[string]schemas.FindingKind) {
	job, err := p.Admin.StartJob(t.Context(), spec)
	require.NoError(t, err)
	servertest.Eventually(t, func(c *assert.CollectT) {
		job, err = p.Admin.Job(t.Context(), job.ID)
		require.NoError(c, err)
		require.True(c, job.State.Ended())
	})
	require.Equal(t, schemas.JobCompleted, job.State, job.Error)
	found := map[string]schemas.FindingKind{}
	for page, err := range p.Admin.Findings(t.Context(), job.ID) {
		require.NoError(t, err)
		for _, finding := range page.Findings {
			found[finding.Key] = finding.Kind
		}
	}
	return job.Progress.Remaining, found
}

func TestVerifyFindsWhatAPeerLacksAndRepairsWithoutRemoving(t *testing.T) {
	t.Parallel()
	rome, paris := oneWay(t, nil)
	awaitFirstComparison(t, rome)
	versions := map[string]bucket.Version{"rotten": rome.Backup.Put(t, "rotten", bucket.Random(100<<10))}
	for _, key := range []string{"fine", "retagged", "removed here", "removed there"} {
		versions[key] = rome.Backup.Put(t, key, bucket.Random(10))
	}
	converge(t, rome, paris)
	remaining, found := runJob(t, rome, schemas.JobSpec{Kind: schemas.JobVerify, Deep: true})
	require.Zero(t, remaining)
	require.Empty(t, found)

	// A link that says yes and passes nothing on stands for a peer that has lost its latest commits.
	overview, err := rome.Overview(t.Context())
	require.NoError(t, err)
	rome.To["paris"].Inject(proxy.Rule{Fault: func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		_, _ = w.Write([]byte(`{"state":"holds","installation":"` + overview.Peers[0].Installation + `"}`))
	}})
	rome.Backup.Put(t, "lost", bucket.Random(10))
	rome.Backup.Retag(t, versions["retagged"], map[string]string{"a": "b"})
	rome.Backup.Remove(t, versions["removed here"])
	rome.Await(t, servertest.Settled)
	rome.To["paris"].Heal()
	paris.Backup.Remove(t, versions["removed there"])
	paris.Backup.Put(t, "its own", bucket.Random(10))
	rot(t, paris, 100<<10)

	_, found = runJob(t, rome, schemas.JobSpec{Kind: schemas.JobBackfill, DryRun: true, Prefix: "lo"})
	require.Equal(t, map[string]schemas.FindingKind{"lost": schemas.FindingPlanned}, found)
	lasting := map[string]schemas.FindingKind{"removed here": schemas.FindingExtra, "removed there": schemas.FindingMissing}
	remaining, found = runJob(t, rome, schemas.JobSpec{Kind: schemas.JobVerify, Deep: true})
	require.EqualValues(t, 5, remaining)
	require.Equal(t, map[string]schemas.FindingKind{
		"lost": schemas.FindingMissing, "retagged": schemas.FindingDiffers, "rotten": schemas.FindingDiffers,
		"removed here": schemas.FindingExtra, "removed there": schemas.FindingMissing,
	}, found)
	remaining, _ = runJob(t, rome, schemas.JobSpec{Kind: schemas.JobVerify, Deep: true, Repair: true})
	require.EqualValues(t, 2, remaining)
	_, found = runJob(t, rome, schemas.JobSpec{Kind: schemas.JobVerify, Deep: true})
	require.Equal(t, lasting, found)
	require.Equal(t, versions["rotten"].Body, paris.Backup.Contents(t, "rotten")[0].Body)
	require.Equal(t, rome.Backup.Contents(t, "lost")[0].Body, paris.Backup.Contents(t, "lost")[0].Body)

	_, err = rome.Admin.StartJob(t.Context(), schemas.JobSpec{Kind: schemas.JobRestore, Bucket: "backup", Site: "paris"})
	require.ErrorContains(t, err, "sends a bucket back by itself")
}

func TestVersionFromAPeerIsReadAndScrubbedFromThatPeer(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, nil, "rome", "paris")
	mesh.Join(t)
	rome, paris := mesh[0], mesh[1]
	version := rome.Backup.Put(t, "rotten", bucket.Random(100<<10))
	converge(t, rome, paris)
	rot(t, paris, 100<<10)
	require.Equal(t, version.Body, paris.Backup.Contents(t, "rotten")[0].Body)

	remaining, found := follow(t, paris, schemas.JobSpec{Kind: schemas.JobScrub})
	require.Zero(t, remaining)
	require.Contains(t, found, "rotten")
	paris.To["rome"].Down()
	require.Equal(t, version.Body, paris.Backup.Contents(t, "rotten")[0].Body)
}

// rot zeroes a peer's blobs of a size.
func rot(t *testing.T, p *servertest.Peer, size int64) {
	for _, file := range blobFiles(t, p) {
		if info, err := os.Stat(file); err == nil && info.Size() == size {
			require.NoError(t, os.WriteFile(file, make([]byte, size), 0o600))
		}
	}
}
