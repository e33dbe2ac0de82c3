package peers

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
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

// keyRoutes is what a proxy takes for the key of the peers' routes about keys.
const keyRoutes = "backbeat/peer/"

// sent counts the requests about keys that have crossed a link.
func sent(link *proxy.Proxy) (count int) {
	for _, n := range link.Counts(proxy.Match{Prefix: keyRoutes}) {
		count += n
	}
	return count
}

func counting(operation string, count *atomic.Int64) proxy.Fault {
	return func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		if r.URL.Query().Get("operation") == operation {
			count.Add(1)
		}
		forward(w, r)
	}
}

func comparedSince(since time.Time) func(schemas.Overview) bool {
	return func(overview schemas.Overview) bool {
		return !slices.ContainsFunc(overview.Peers, func(p schemas.PeerStatus) bool { return p.Site != "" && !p.Compared.After(since) })
	}
}

func awaitFirstComparison(t *testing.T, mesh ...*servertest.Peer) {
	for _, p := range mesh {
		p.Await(t, comparedSince(time.Time{}))
	}
}

// awaitComparisons returns once each peer has been through a whole comparison that began after the call.
func awaitComparisons(t *testing.T, mesh ...*servertest.Peer) {
	for _, p := range mesh {
		p.Await(t, comparedSince(clockOf(p)()))
	}
}

func clockOf(p *servertest.Peer) func() time.Time {
	if p.Options.Now != nil {
		return p.Options.Now
	}
	return time.Now
}

// tombstonesAfterCollection does what the gateway does every few seconds, and counts what is left.
func tombstonesAfterCollection(t *testing.T, p *servertest.Peer) int {
	require.NoError(t, p.Close())
	store, err := metadata.OpenSQLite(t.Context(), p.Dir.MetadataPath(), clockOf(p))
	require.NoError(t, err)
	_, err = store.CollectTombstones(t.Context(), 24*time.Hour, 100)
	require.NoError(t, err)
	backup, err := store.Bucket(t.Context(), p.Backup.Name)
	require.NoError(t, err)
	left, err := store.Tombstones(t.Context(), backup, schemas.PeerEntry{}, "", 100)
	require.NoError(t, errors.Join(err, store.Close()))
	p.Start(t, p.Options)
	return len(left)
}
