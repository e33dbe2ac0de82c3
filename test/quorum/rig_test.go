package quorum

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

type peer = *servertest.Peer

// large is a size that does not travel inline.
const large = schemas.MaxInlineBytes + 1000

// skewed sets the clocks apart by far more than a test lasts.
func skewed(name string, options *server.Options) {
	skew := map[string]time.Duration{"rome": 4 * time.Minute, "oslo": -4 * time.Minute}[name]
	options.Now = func() time.Time { return time.Now().Add(skew) }
}

// start returns rome, paris and oslo with quorum consistency. After that they compare only when one starts, so
// that what one lacks stays so until a request repairs it.
func start(t *testing.T, change func(string, *server.Options)) servertest.Mesh {
	mesh := servertest.StartMesh(t, change, "rome", "paris", "oslo")
	mesh.Join(t)
	choose(t, schemas.Quorum, mesh...)
	return mesh
}

func choose(t *testing.T, mode schemas.ConsistencyMode, peers ...peer) {
	t.Helper()
	for _, p := range peers {
		servertest.Eventually(t, func(c *assert.CollectT) { require.NoError(c, p.Admin.SetConsistency(t.Context(), p.Backup.Name, mode)) })
	}
}

// connect cuts all links, and then mends those among some peers.
func connect(mesh servertest.Mesh, among ...peer) {
	for _, from := range mesh {
		for _, link := range from.To {
			link.Inject(proxy.Rule{Fault: proxy.Reset})
		}
	}
	for _, from := range among {
		for _, to := range among {
			if to != from {
				from.To[to.Name].Heal()
			}
		}
	}
}

func setFault(link *proxy.Proxy, fault proxy.Fault) {
	if link.Heal(); fault != nil {
		link.Inject(proxy.Rule{Fault: fault})
	}
}

// on applies a fault to the calls of one operation.
func on(operation string, fault proxy.Fault) proxy.Fault {
	return func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		if r.URL.Query().Get("operation") == operation {
			fault(w, r, forward)
		} else {
			forward(w, r)
		}
	}
}

// counting adds 1 for each request, or with bytes the size of its body.
func counting(total *atomic.Int64, bytes bool) proxy.Fault {
	return func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		if bytes {
			total.Add(r.ContentLength)
		} else {
			total.Add(1)
		}
		forward(w, r)
	}
}

func statusOf(err error) int {
	if failure, ok := errors.AsType[*awshttp.ResponseError](err); ok {
		return failure.HTTPStatusCode()
	}
	return 0
}

// get reads a version, or with an empty id the current one.
func get(ctx context.Context, b bucket.Bucket, key, id string) (bucket.Version, error) {
	in := &s3.GetObjectInput{Bucket: &b.Name, Key: &key}
	if id != "" {
		in.VersionId = &id
	}
	out, err := b.Client.GetObject(ctx, in)
	if err != nil {
		return bucket.Version{}, err
	}
	defer out.Body.Close()
	v := bucket.Version{Key: key, ID: aws.ToString(out.VersionId)}
	v.Body, err = io.ReadAll(out.Body)
	return v, err
}

func requireCurrent(t *testing.T, p peer, want bucket.Version) {
	t.Helper()
	got, err := get(t.Context(), p.Backup, want.Key, "")
	require.NoError(t, err)
	require.Equal(t, want.ID, got.ID, "%s at %s", want.Key, p.Name)
	require.True(t, slices.Equal(want.Body, got.Body), "the bytes of %s at %s", want.Key, p.Name)
}

func requireStatus(t *testing.T, status int, err error) {
	t.Helper()
	require.Equal(t, status, statusOf(err), "%v", err)
}

func tagsOf(ctx context.Context, b bucket.Bucket, key string) (map[string]string, error) {
	out, err := b.Client.GetObjectTagging(ctx, &s3.GetObjectTaggingInput{Bucket: &b.Name, Key: &key})
	if err != nil {
		return nil, err
	}
	tags := map[string]string{}
	for _, tag := range out.TagSet {
		tags[*tag.Key] = *tag.Value
	}
	return tags, nil
}

// holds reports whether a peer itself has a version. explain asks no other.
func holds(t *testing.T, p peer, v bucket.Version) bool {
	t.Helper()
	for page, err := range p.Admin.Explain(t.Context(), p.Backup.Name, v.Key, v.ID) {
		if schemas.ClassOf(err) == schemas.Missing {
			return false
		}
		require.NoError(t, err)
		return len(page.Versions) > 0
	}
	return false
}

func ids(versions []bucket.Version) (all []string) {
	for _, v := range versions {
		all = append(all, v.Key+" "+v.ID)
	}
	return all
}

// objects lists a page at a time, and returns the keys and the common prefixes, sorted.
func objects(t *testing.T, p peer, delimiter string, pageSize int32) (names []string) {
	t.Helper()
	for pages := s3.NewListObjectsV2Paginator(p.Backup.Client, &s3.ListObjectsV2Input{Bucket: &p.Backup.Name, Delimiter: &delimiter, MaxKeys: &pageSize}); pages.HasMorePages(); {
		page, err := pages.NextPage(t.Context())
		require.NoError(t, err)
		for _, object := range page.Contents {
			names = append(names, *object.Key)
		}
		for _, prefix := range page.CommonPrefixes {
			names = append(names, *prefix.Prefix)
		}
	}
	slices.Sort(names)
	return names
}

func awaitHolds(t *testing.T, p peer, v bucket.Version) {
	t.Helper()
	servertest.Eventually(t, func(c *assert.CollectT) { require.True(c, holds(t, p, v)) })
}
