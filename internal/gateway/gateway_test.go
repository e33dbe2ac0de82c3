// The operations that have an HTTP form in S3 are tested through it, in routes/s3.

package gateway_test

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	bucket = "photos"
	// onDisk is a size that is not kept in the metadata.
	onDisk = 100_000
)

type fixture struct {
	*gateway.Gateway
	t     *testing.T
	store *metadata.Store
	blobs *blobs.Blobs
	dir   string
	// ahead is how far the clock has been put forward.
	ahead atomic.Int64
}

func open(t *testing.T) *fixture {
	f := &fixture{t: t, dir: t.TempDir()}
	var err error
	f.store, err = metadata.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "metadata.db"), func() time.Time { return time.Now().Add(time.Duration(f.ahead.Load())) })
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, f.store.Close()) })
	disk, err := file.Open(f.dir)
	require.NoError(t, err)
	f.blobs = blobs.New(blobs.Options{Metadata: f.store, Locations: []blobs.Location{blobs.Local(disk)}, Delay: 0})
	f.Gateway = gateway.New(f.store, f.blobs, configured(rules.Site{Name: "a", Type: "aws_s3"}, rules.Site{Name: "b", Type: "aws_s3"}), zerolog.Nop())
	require.NoError(t, f.CreateBucket(t.Context(), bucket, ""))
	return f
}

func (f *fixture) replicate(name, sites string) {
	require.NoError(f.t, f.CreateBucket(f.t.Context(), name, ""))
	require.NoError(f.t, f.SetVersioning(f.t.Context(), name, gateway.VersioningEnabled))
	require.NoError(f.t, f.SetReplication(f.t.Context(), name, fmt.Appendf(nil, "<ReplicationConfiguration><Role/><Rule><Status>Enabled</Status>"+
		"<Destination><Bucket>any</Bucket><StorageClass>%s</StorageClass></Destination></Rule></ReplicationConfiguration>", sites)))
}

func payload(size int) gateway.Payload {
	return gateway.Payload{Body: strings.NewReader(strings.Repeat("x", size)), Size: int64(size)}
}

func (f *fixture) put(key string, size int) string {
	object, err := f.Put(f.t.Context(), gateway.PutRequest{Bucket: bucket, Key: key, Payload: payload(size)})
	require.NoError(f.t, err)
	return object.PublicID()
}

func (f *fixture) upload(key string) gateway.UploadRef {
	upload, err := f.CreateUpload(f.t.Context(), gateway.UploadRequest{Bucket: bucket, Key: key})
	require.NoError(f.t, err)
	ref := gateway.UploadRef{Bucket: bucket, Key: key, UploadID: upload.ID}
	_, _, err = f.CopyPart(f.t.Context(), ref, 1, gateway.CopySource{Ref: gateway.Ref{Bucket: bucket, Key: "source"}}, nil)
	require.NoError(f.t, err)
	return ref
}

func TestCollectionTakesOnlyWhatNothingNeeds(t *testing.T) {
	f, ctx := open(t), t.Context()
	source := gateway.Ref{Bucket: bucket, Key: "source"}
	f.put("source", onDisk)
	abandoned := f.upload("abandoned")
	f.ahead.Add(int64(2 * time.Hour))
	active := f.upload("active")
	copied, _, err := f.Copy(ctx, gateway.CopyRequest{Source: gateway.CopySource{Ref: source}, Bucket: bucket, Key: "copy"})
	require.NoError(t, err)
	f.put("source", onDisk)
	_, err = f.Delete(ctx, gateway.DeleteRequest{Ref: source})
	require.NoError(t, err)
	refused := payload(onDisk)
	refused.MD5 = make([]byte, 16)
	_, err = f.Put(ctx, gateway.PutRequest{Bucket: bucket, Key: "refused", Payload: refused})
	require.Equal(t, s3error.BadDigest, s3error.CodeOf(err))
	f.ahead.Add(int64(time.Minute))

	collecting, stop := context.WithCancel(ctx)
	var collector sync.WaitGroup
	collector.Go(func() { assert.NoError(t, f.Run(collecting, time.Hour)) })
	defer collector.Wait()
	defer stop()
	require.Eventually(t, func() bool {
		files, err := filepath.Glob(filepath.Join(f.dir, "*", "*"))
		return err == nil && len(files) == 2 // the copy's, and the active upload's
	}, time.Minute, 10*time.Millisecond)

	_, err = f.Parts(ctx, abandoned, 0, 1)
	require.Equal(t, s3error.NoSuchUpload, s3error.CodeOf(err))
	parts, err := f.Parts(ctx, active, 0, 1)
	require.NoError(t, err)
	completed, err := f.CompleteUpload(ctx, gateway.CompleteRequest{UploadRef: active, Parts: []gateway.ChosenPart{{Number: 1, ETag: parts.Parts[0].ETag}}})
	require.NoError(t, err)
	for _, object := range []gateway.Object{copied, completed} {
		body, err := f.Open(ctx, object, schemas.Span{Length: object.Size})
		require.NoError(t, err)
		size, err := io.Copy(io.Discard, body)
		require.NoError(t, err)
		require.NoError(t, body.Close())
		require.EqualValues(t, onDisk, size)
	}
}

func TestExplanationPagesThroughOneKey(t *testing.T) {
	f := open(t)
	f.replicate(bucket, "a,b")
	var want []string
	for range 101 {
		want = append(want, f.put("k", 1))
	}
	slices.Reverse(want)
	f.put("k/next", 1)

	ref := gateway.Ref{Bucket: bucket, Key: "k"}
	first, err := f.Explain(t.Context(), ref, "")
	require.NoError(t, err)
	last, err := f.Explain(t.Context(), ref, first.NextMarker)
	require.NoError(t, err)
	require.Empty(t, last.NextMarker)
	var got []string
	for _, version := range slices.Concat(first.Versions, last.Versions) {
		got = append(got, version.VersionID)
	}
	require.Equal(t, want, got)

	newest := first.Versions[0]
	require.True(t, newest.IsLatest)
	require.Equal(t, []schemas.ExplainedCopy{{Location: "local", Blobs: 1, Bytes: 1, Health: schemas.HealthUp, Counted: true, Reason: "write"}}, newest.Copies)
	require.Equal(t, &schemas.ReplicationInfo{Status: schemas.Pending, StorageClass: "a,b", StorageType: "aws_s3"}, newest.ReplicationInfo)

	one, err := f.Explain(t.Context(), gateway.Ref{Bucket: bucket, Key: "k", VersionID: want[100]}, "")
	require.NoError(t, err)
	require.Equal(t, last.Versions, one.Versions)
	_, err = f.Explain(t.Context(), gateway.Ref{Bucket: bucket, Key: "k/"}, "")
	require.Equal(t, s3error.NoSuchKey, s3error.CodeOf(err))
}

func TestSharedSiteCannotBeGivenBucketMatchLater(t *testing.T) {
	f := open(t)
	f.replicate(bucket, "a,b")
	f.replicate("second", "a")
	_, err := f.checkSites(rules.Site{Name: "a"}, rules.Site{Name: "b", BucketMatch: true})
	require.NoError(t, err)
	_, err = f.checkSites(rules.Site{Name: "a", BucketMatch: true})
	require.ErrorContains(t, err, "photos, second")

	f.put("owed", 1)
	require.NoError(t, f.DeleteReplication(t.Context(), bucket))
	_, err = f.checkSites(rules.Site{Name: "a", BucketMatch: true})
	require.ErrorContains(t, err, "photos, second", "what is owed counts like a rule")
}

func (f *fixture) checkSites(sites ...rules.Site) ([]string, error) {
	return gateway.New(f.store, f.blobs, configured(sites...), zerolog.Nop()).CheckSites(context.Background())
}

func configured(nameable ...rules.Site) (sites replicas.Sites) {
	for _, site := range nameable {
		sites = append(sites, replicas.Site{Site: site})
	}
	return sites
}

// complete records a version as sent to the site "a", which gave it the id.
func (f *fixture) complete(t *testing.T, key, id string) {
	target := schemas.Target{Site: "a", Bucket: bucket, Key: key}
	work, err := f.store.Owed(t.Context(), target, metadata.Policy{})
	require.NoError(t, err)
	_, err = f.store.WriteBack(t.Context(), target, schemas.Result{VersionID: work.VersionID, Revision: work.Revision, Outcome: schemas.OutcomeCompleted, SiteVersionID: id}, 0)
	require.NoError(t, err)
}

func TestSiteCanBeCorrectedButNotMovedAwayFromItsReplicas(t *testing.T) {
	f := open(t)
	f.replicate(bucket, "a,b")
	f.put("k", 1)
	for _, name := range []string{"typo", "backup"} {
		unconfigured, err := f.checkSites(rules.Site{Name: "a", Bucket: name})
		require.NoError(t, err)
		require.Equal(t, []string{"b"}, unconfigured)
	}
	f.complete(t, "k", "site-1")
	for _, moved := range []rules.Site{{Name: "a", Bucket: "other"}, {Name: "a", Bucket: "backup", BucketMatch: true}} {
		_, err := f.checkSites(moved)
		require.ErrorAs(t, err, new(*gateway.ConfigError))
	}
}

func TestCurrentVersionThatTheSiteOverwroteIsNotCompleted(t *testing.T) {
	f := open(t)
	f.replicate(bucket, "a")
	old, newer := f.put("k", 1), f.put("k", 2)
	f.complete(t, "k", "")
	f.complete(t, "k", "")
	status := func() schemas.Status {
		object, err := f.Head(t.Context(), gateway.Ref{Bucket: bucket, Key: "k", VersionID: old})
		require.NoError(t, err)
		return object.ReplicationStatus()
	}
	require.Equal(t, schemas.Completed, status())
	require.NoError(t, f.DeleteReplication(t.Context(), bucket))
	_, err := f.Delete(t.Context(), gateway.DeleteRequest{Ref: gateway.Ref{Bucket: bucket, Key: "k", VersionID: newer}})
	require.NoError(t, err)
	require.Empty(t, status())
}

func TestBatchThatRemovesAllVersionsExposesNone(t *testing.T) {
	f := open(t)
	f.replicate(bucket, "a")
	var batch []gateway.DeleteRequest
	for range 3 {
		batch = slices.Insert(batch, 0, gateway.DeleteRequest{Ref: gateway.Ref{Bucket: bucket, Key: "k", VersionID: f.put("k", 1)}})
	}
	for i, deleted := range f.DeleteMany(t.Context(), batch) {
		require.NoError(t, deleted.Err)
		require.EqualValues(t, batch[i].VersionID, deleted.Object.ID)
	}
	entries, _, err := f.store.Unpublished(t.Context())
	require.NoError(t, err)
	require.EqualValues(t, 3, entries, "one for each write, and none for a version owed again")
}

func TestVersionListingSurvivesTheDeletionOfItsMarker(t *testing.T) {
	f := open(t)
	require.NoError(t, f.SetVersioning(t.Context(), bucket, gateway.VersioningEnabled))
	oldest := f.put("k", 1)
	require.NoError(t, f.SetVersioning(t.Context(), bucket, gateway.VersioningSuspended))
	f.put("k", 1)
	require.NoError(t, f.SetVersioning(t.Context(), bucket, gateway.VersioningEnabled))
	want := []string{f.put("k", 1), "null", oldest, f.put("l", 1)}

	var got []string
	for request, more := (gateway.ListRequest{Bucket: bucket, Limit: 1}), true; more; {
		page, err := f.ListVersions(t.Context(), request)
		require.NoError(t, err)
		listed := page.Items[0]
		_, err = f.Delete(t.Context(), gateway.DeleteRequest{Ref: gateway.Ref{Bucket: bucket, Key: listed.Key, VersionID: listed.PublicID()}})
		require.NoError(t, err)
		got, more, request.KeyMarker, request.IDMarker = append(got, listed.PublicID()), page.Truncated, page.NextKey, page.NextID
	}
	require.Equal(t, want, got)
}

func TestBodyOfUnknownOrExcessiveSizeIsRefusedUnread(t *testing.T) {
	f := open(t)
	for size, code := range map[int64]s3error.Code{-1: s3error.MissingContentLength, 5<<30 + 1: s3error.EntityTooLarge} {
		_, err := f.Put(t.Context(), gateway.PutRequest{Bucket: bucket, Key: "k", Payload: gateway.Payload{Size: size}})
		require.Equal(t, code, s3error.CodeOf(err))
	}
	_, err := gateway.Payload{Body: strings.NewReader("1234"), Size: -1}.ReadAll(3)
	require.Equal(t, s3error.MaxMessageLengthExceeded, s3error.CodeOf(err))
}
