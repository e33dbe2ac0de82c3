//go:build integration

package cluster_test

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestOneBucketReplicatesToCephAzureAndGoogleAtOnce(t *testing.T) {
	s := begin(t, "")
	s.startLoad(t)
	s.acked.add(s.through[1].PutInParts(t, "parts", bucket.Random(2*partSize+1), partSize))
	s.put(t, 0, "empty", bucket.Random(0))
	s.put(t, 1, "a+b %2F é", bucket.Random(1<<20))
	s.put(t, 0, "deleted", bucket.Random(10))
	s.acked.add(s.through[1].Delete(t, "deleted"))
	s.flows(t, "no fault", 0, allSites()...)
	s.converges(t)

	s.awaitEqualShares(t)
	for _, processor := range s.Processors {
		for _, secret := range append([]string{"DATABASE_URL", s.Credentials.SecretKey, s.Credentials.AdminToken}, s.options.Secrets...) {
			require.NotContains(t, strings.Join(processor.Env, "\n"), secret)
		}
		files, err := os.ReadDir(processor.Dir)
		require.NoError(t, err)
		require.Empty(t, files, "a processor has no config file and no data folder")
	}
}

func TestSiteThatIsDownDelaysNoOther(t *testing.T) {
	s := begin(t, "")
	s.startLoad(t)
	func() {
		s.cephSite.Down()
		defer func() { require.NoError(t, s.cephSite.Up()) }()
		owed := s.put(t, 0, "owed", bucket.Random(100))
		s.flows(t, "Ceph went down, to the other sites", 1, "azure", "google")
		replicas, err := s.replicas(t.Context(), 1, owed)
		require.NoError(t, err)
		require.Equal(t, replica{status: "PENDING"}, replicas["ceph"])
		for _, member := range s.Members() {
			require.NoError(t, member.Ready(t.Context()))
		}
	}()
	s.flows(t, "Ceph came back", 0, allSites()...)
	s.converges(t)
}

func TestSiteThatIsSlowDelaysNoOther(t *testing.T) {
	s := begin(t, "")
	gate := proxy.NewGate()
	defer gate.Open()
	s.cephSite.Inject(proxy.Rule{Match: proxy.Match{Prefix: s.name}, Fault: gate.Hold})
	s.startLoad(t)
	s.flows(t, "Ceph stopped answering, to the other sites", 0, "azure", "google")
	eventually(t, func(c *assert.CollectT) { require.GreaterOrEqual(c, gate.Arrived(), probeKeys) })
	require.Empty(t, s.clouds.Ceph.List(t, s.name))
	gate.Open()
	s.converges(t)
}

func TestBucketLivesOnAzure(t *testing.T) {
	livesOn(t, "azure", shared.openOnAzure, func() (names []string) {
		page, err := shared.clouds.Azure.NewListBlobsFlatPager(&container.ListBlobsFlatOptions{Prefix: new(".afterbeat/")}).NextPage(t.Context())
		require.NoError(t, err)
		for _, blob := range page.Segment.BlobItems {
			names = append(names, *blob.Name)
		}
		return names
	})
}

func TestBucketLivesOnGoogle(t *testing.T) {
	livesOn(t, "google", shared.openOnGoogle, func() (names []string) {
		page, err := shared.clouds.Google.Objects.List(shared.clouds.Bucket).Prefix(".afterbeat/").Context(t.Context()).Do()
		require.NoError(t, err)
		for _, object := range page.Items {
			names = append(names, object.Name)
		}
		return names
	})
}

func livesOn(t *testing.T, location string, open opener, blobs func() []string) {
	s := begin(t, location)
	written := s.put(t, 0, "whole", bucket.Random(300<<10))
	s.put(t, 1, "empty", bucket.Random(0))
	s.acked.add(s.through[1].PutInParts(t, "parts", bucket.Random(partSize+1), partSize))
	s.converges(t)
	require.True(t, slices.ContainsFunc(blobs(), func(name string) bool {
		body, err := open(t.Context(), name, "")
		require.NoError(t, err)
		defer body.Close()
		data, err := io.ReadAll(body)
		require.NoError(t, err)
		return bytes.Equal(written.Body, data)
	}), "no blob on %s has the object's bytes", location)
}

func TestPythonConsumerReadsTheStatusTopic(t *testing.T) {
	s := begin(t, "")
	consumer := harness.Daemon{Name: "consume_status.py", LogPath: filepath.Join(t.TempDir(), "output"), Command: harness.Command{Args: []string{
		"../../.tools/venv/bin/python3", "../../docs/examples/consume_status.py", s.services.KafkaBrokers,
		"--topic", s.TopicPrefix + "replication-status", "--group", s.name,
	}}}
	require.NoError(t, consumer.Launch())
	defer consumer.Kill()
	written := s.put(t, 0, "a cat.jpg", bucket.Random(100))
	s.converges(t)

	replicas, err := s.replicas(t.Context(), 1, written)
	require.NoError(t, err)
	eventually(t, func(c *assert.CollectT) {
		output, err := consumer.Log()
		require.NoError(c, err)
		for site, id := range map[string]string{"ceph": replicas["ceph"].id, "google": replicas["google"].id, "azure": "-"} {
			require.Contains(c, output, fmt.Sprintf("COMPLETED %s \"s3://%s/a cat.jpg\" %s %s\n", site, s.name, written.ID, id))
		}
	})
}
