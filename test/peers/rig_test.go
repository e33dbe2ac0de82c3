package peers

import (
	"crypto/sha256"
	"fmt"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/test/bucket"
)

func comparingOften(_ string, options *server.Options) {
	for _, site := range options.Config.Peers {
		site.Peer.CompareInterval = 50 * time.Millisecond
	}
}

type listed struct {
	Key, ID, ETag  string
	Modified       time.Time
	Latest, Marker bool
}

func listing(t require.TestingT, test testing.TB, p *servertest.Peer) (all []listed) {
	for pages := s3.NewListObjectVersionsPaginator(p.Backup.Client, &s3.ListObjectVersionsInput{Bucket: &p.Backup.Name}); pages.HasMorePages(); {
		page, err := pages.NextPage(test.Context())
		require.NoError(t, err)
		for _, v := range page.Versions {
			all = append(all, listed{*v.Key, *v.VersionId, *v.ETag, *v.LastModified, aws.ToBool(v.IsLatest), false})
		}
		for _, v := range page.DeleteMarkers {
			all = append(all, listed{*v.Key, *v.VersionId, "", *v.LastModified, aws.ToBool(v.IsLatest), true})
		}
	}
	return all
}

// converge waits until nothing is owed and all list the same, and then compares bytes, headers and tags.
func converge(t *testing.T, mesh ...*servertest.Peer) {
	t.Helper()
	servertest.Eventually(t, func(c *assert.CollectT) {
		for _, p := range mesh {
			overview, err := p.Overview(t.Context())
			require.NoError(c, err)
			require.True(c, servertest.Settled(overview), "%s: %+v", p.Name, overview)
			require.Equal(c, listing(c, t, mesh[0]), listing(c, t, p), p.Name)
		}
	})
	for _, p := range mesh[1:] {
		require.Equal(t, contents(t, mesh[0]), contents(t, p), p.Name)
	}
}

// contents has digests for bodies, and leaves out the metadata that each peer derives from its replicas.
func contents(t *testing.T, p *servertest.Peer) []bucket.Version {
	versions := p.Backup.Contents(t, "")
	for i, v := range versions {
		versions[i].Body = fmt.Appendf(nil, "%x", sha256.Sum256(v.Body))
		for name := range p.To {
			delete(v.Metadata, name+"-replication-status")
			delete(v.Metadata, name+"-version-id")
		}
		if len(v.Metadata) == 0 {
			versions[i].Metadata = nil
		}
	}
	return versions
}
