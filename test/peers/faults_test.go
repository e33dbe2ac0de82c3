package peers

import (
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func oneWay(t *testing.T, change func(string, *server.Options)) (rome, paris *servertest.Peer) {
	mesh := servertest.StartMesh(t, change, "rome", "paris")
	mesh[0].Backup.Replicate(t, bucket.Rule{Sites: "paris"})
	return mesh[0], mesh[1]
}

func failures(t *testing.T, p *servertest.Peer, count int64) (all []schemas.Failure) {
	p.Await(t, func(overview schemas.Overview) bool { return overview.Sites[0].Failed.Count == count })
	for page, err := range p.Admin.Failures(t.Context(), schemas.Selection{}) {
		require.NoError(t, err)
		all = append(all, page.Failures...)
	}
	return all
}

func TestAFaultyLinkLeavesOneVersionWithTheRightBytes(t *testing.T) {
	t.Parallel()
	rome, paris := oneWay(t, nil)
	for i, fault := range []proxy.Fault{proxy.LoseReply, proxy.Corrupt, proxy.Reset, proxy.CutBody(100), proxy.Answer(http.StatusBadGateway, "")} {
		rome.To["paris"].Inject(proxy.Rule{Match: proxy.Match{Prefix: keyRoutes}, Fault: fault, Times: 1})
		rome.Backup.Put(t, "key", bucket.Random(200<<10))
		converge(t, rome, paris)
		require.Len(t, paris.Backup.List(t, ""), i+1)
	}
}

func TestAVersionInPartsResumesWithThePartThatFailed(t *testing.T) {
	t.Parallel()
	rome, paris := oneWay(t, nil)
	var parts atomic.Int64
	rome.To["paris"].Inject(proxy.Rule{Fault: func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		if r.URL.Query().Get("operation") == "putpart" && parts.Add(1) == 2 {
			proxy.Reset(w, r, forward)
		} else {
			forward(w, r)
		}
	}})
	rome.Backup.PutInParts(t, "key", bucket.Random(5<<20+1), 5<<20)
	converge(t, rome, paris)
	require.EqualValues(t, 3, parts.Load())
}

func TestAPeersRefusalIsFailedWithItsCauseAndReplayed(t *testing.T) {
	t.Parallel()
	rome, paris := oneWay(t, nil)
	awaitFirstComparison(t, rome)
	removed := rome.Backup.Put(t, "removed", bucket.Random(10))
	converge(t, rome, paris)
	_, err := paris.Backup.Client.PutBucketVersioning(t.Context(), &s3.PutBucketVersioningInput{
		Bucket: &paris.Backup.Name, VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusSuspended},
	})
	require.NoError(t, err)
	rome.Backup.Put(t, "added", bucket.Random(10))
	rome.Backup.Remove(t, removed)
	failed := failures(t, rome, 2)
	require.Contains(t, failed[0].Error, `the peer's bucket "backup" needs its versioning enabled`)
	require.Equal(t, []bool{false, true}, []bool{failed[0].IsRemoval, failed[1].IsRemoval})

	paris.Backup.EnableVersioning(t)
	for _, selection := range []schemas.Selection{{Bucket: "backup", Prefix: "removed", Exact: true, VersionID: removed.ID}, {}} {
		retried, err := rome.Admin.Retry(t.Context(), selection)
		require.NoError(t, err)
		require.EqualValues(t, 1, retried.Count)
	}
	converge(t, rome, paris)
}

func TestAWrongKeyOrAddressIsNamed(t *testing.T) {
	t.Parallel()
	for cause, spoil := range map[string]func(*server.Options, *config.Peer){
		"must be the peer's service key": func(_ *server.Options, peer *config.Peer) {
			peer.Credentials.SecretKey = config.NewSecret("not the secret")
		},
		"the peer is this installation": func(options *server.Options, peer *config.Peer) {
			peer.Servers, peer.Credentials = []string{"http://" + options.Settings.Listen}, options.Settings.Credentials.Service
		},
	} {
		rome, paris := oneWay(t, func(_ string, options *server.Options) { spoil(options, options.Config.Peers[0].Peer) })
		rome.Backup.Put(t, "key", bucket.Random(10))
		failure := failures(t, rome, 1)[0]
		require.Contains(t, failure.Error, cause)
		require.NotContains(t, failure.Error, "not the secret")
		require.Empty(t, paris.Backup.List(t, ""))
	}
}

func TestServersOfTwoInstallationsAreRefused(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, func(name string, options *server.Options) {
		options.Settings.Credentials.Service = config.KeyPair{AccessKey: config.NewSecret("service"), SecretKey: config.NewSecret("the secret that all have")}
		if peers := options.Config.Peers; name == "rome" {
			peers[0].Peer.Servers, peers[0].Peer.Credentials = append(peers[0].Peer.Servers, peers[1].Peer.Servers...), options.Settings.Credentials.Service
			options.Config.Peers = peers[:1]
		}
	}, "rome", "paris", "oslo")
	rome := mesh[0]
	rome.Backup.Replicate(t, bucket.Rule{Sites: "paris"})
	rome.Await(t, func(overview schemas.Overview) bool { return overview.Peers[0].Error != "" })
	rome.Backup.Put(t, "key", bucket.Random(10))
	require.Contains(t, failures(t, rome, 1)[0].Error, "not gateways of one installation")
}

func blobFiles(t *testing.T, p *servertest.Peer) []string {
	files, err := filepath.Glob(filepath.Join(p.Dir.BlobsPath(), "??", "*"))
	require.NoError(t, err)
	require.NotEmpty(t, files)
	return files
}

func TestAReadTurnsToThePeerThatAVersionCameFrom(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, nil, "rome", "paris")
	mesh.Join(t)
	awaitFirstComparison(t, mesh...)
	v := mesh[0].Backup.Put(t, "key", bucket.Random(300<<10))
	converge(t, mesh...)
	for _, file := range blobFiles(t, mesh[1]) {
		if info, err := os.Stat(file); err == nil && info.Size() == 300<<10 {
			require.NoError(t, os.Remove(file))
		}
	}
	require.Equal(t, v.Body, mesh[1].Backup.Contents(t, "")[0].Body)
	require.Positive(t, mesh[1].To["rome"].Counts(proxy.Match{Prefix: keyRoutes})[proxy.Get])
}
