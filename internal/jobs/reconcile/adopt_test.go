package reconcile_test

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestAdoptedBucketIsServedReplicatedVerifiedAndRestored(t *testing.T) {
	r := newRig(t, 1, []string{"far"})
	r.photos.EnableVersioning(t)
	r.photos.Replicate(t, bucket.Rule{Sites: "backup"})
	rich := bucket.Random(300_000)
	rich.Headers.CacheControl, rich.Metadata, rich.Tags = "no-cache", map[string]string{"by": "them"}, map[string]string{"k": "v"}
	want := []bucket.Version{ // by key
		r.far.Put(t, "B", rich), r.far.Put(t, "a+b %2F", bucket.Random(0)), r.far.Put(t, "a//b", bucket.Random(1)),
		r.far.PutInParts(t, "parts", bucket.Random(5<<20+1), 5<<20),
	}
	r.nextSecond()
	r.complete(dry(reconcile()), 0, "planned B", "planned a+b %2F", "planned a//b", "planned parts")
	require.Empty(t, r.keys(r.photos))

	require.EqualValues(t, 4, r.complete(reconcile(), 0).Progress.Moved.Count)
	r.Await(t, servertest.Settled)
	r.complete(schemas.JobSpec{Kind: schemas.JobVerify, Bucket: "photos", Site: "backup", Deep: true}, 0)
	blobs := r.far.Contents(t, ".afterbeat/")
	require.NotEmpty(t, blobs)
	for _, blob := range blobs {
		require.Equal(t, blobs[0].Body, blob.Body, "only markers, of which two writers may each have left one: nothing was copied")
		require.Len(t, blob.Body, 1)
	}
	require.Zero(t, r.complete(reconcile(), 0).Progress.Moved.Count)

	fresh := &rig{t: t, Server: servertest.Start(t, servertest.Options(t, r.Options.Config.Sites...))}
	fresh.complete(schemas.JobSpec{Kind: schemas.JobRestore, Bucket: "photos", Site: "backup"}, 0)
	for i, have := range r.photos.Contents(t, "") {
		key := bucket.Version{Key: want[i].Key}
		there, here, restored := r.far.Head(t, key), r.photos.Head(t, key), fresh.Bucket("photos").Head(t, key)
		require.Equal(t, []any{there.ETag, there.LastModified, there.ETag}, []any{here.ETag, here.LastModified, restored.ETag}, key.Key)
		require.Equal(t, want[i].Headers, have.Headers)
		require.Equal(t, want[i].Tags, have.Tags)
		require.Equal(t, want[i].Metadata["by"], have.Metadata["by"])
		for _, body := range [][]byte{have.Body, r.get(r.remotes["backup"].Bucket, key.Key), r.get(fresh.Bucket("photos"), key.Key)} {
			require.True(t, slices.Equal(want[i].Body, body), key.Key)
		}
	}
	whole, err := r.photos.Client.HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: &r.photos.Name, Key: new("parts"), PartNumber: new(int32(1))})
	require.NoError(t, err)
	require.EqualValues(t, 5<<20+1, *whole.ContentLength)
	require.Nil(t, whole.PartsCount, "its parts are not known")
}

func TestKeyOnTwoLocationsIsImportedOnceAndGetsItsFactor(t *testing.T) {
	r := newRig(t, 2, []string{"far", "near"})
	near := r.remotes["near"]
	twin := r.far.Put(t, "twin", bucket.Random(100)).Object
	near.Put(t, "twin", twin)
	require.EqualValues(t, 1, r.complete(dry(reconcile()), 0, "planned twin").Progress.Moved.Count)
	rival := r.far.Put(t, "rival", bucket.Random(100)).Object
	near.Put(t, "rival", bucket.Random(100))
	ours := r.photos.Put(t, "ours", bucket.Random(100)).Object
	near.Put(t, "ours", bucket.Random(100))

	require.EqualValues(t, 2, r.complete(reconcile(), 2, "differs ours", "differs rival").Progress.Moved.Count)
	r.awaitFactor()
	require.NotEmpty(t, r.blobOf(near, twin))
	r.far.link.Down()
	for key, object := range map[string]bucket.Object{"twin": twin, "rival": rival, "ours": ours} {
		require.Equal(t, object.Body, r.get(r.photos, key))
	}
}

func TestOnlyTheBucketsOwnKeysAreImported(t *testing.T) {
	r := newRig(t, 1, []string{"far", "near", "leaving", "backup"}, func(c *config.Config) { c.Locations[0].S3.BucketMatch = false })
	second := create(t, r.Server, "second", "main")
	for _, key := range []string{"photos/", "photos/a/1", "photos/b/1", "photos2/x", "second/x", "loose"} {
		r.far.Put(t, key, bucket.Random(10))
	}
	r.remotes["near"].Put(t, "shared", bucket.Random(10))
	r.remotes["backup"].Put(t, "replica", bucket.Random(10))
	r.remotes["leaving"].Put(t, "late", bucket.Random(10))
	_, err := r.Admin.SetLocationState(t.Context(), "leaving", schemas.LocationDraining)
	require.NoError(t, err)

	r.complete(schemas.JobSpec{Kind: schemas.JobReconcile, Bucket: "photos", Prefix: "a/"}, 0)
	require.Equal(t, []string{"a/1"}, r.keys(r.photos))
	r.complete(schemas.JobSpec{Kind: schemas.JobReconcile, Bucket: "second"}, 0)
	require.Equal(t, []string{"shared", "x"}, r.keys(second))
	r.remotes["near"].Put(t, "shared", bucket.Random(11))
	r.complete(reconcile(), 0)
	require.Equal(t, []string{"a/1", "b/1"}, r.keys(r.photos))
}

func TestDeletedImportGoesFromItsBackendAndNeverComesBack(t *testing.T) {
	r := newRig(t, 1, []string{"far"})
	r.adopt("changed", "deleted", "overwritten", "renamed")
	changed := r.far.Put(t, "changed", bucket.Random(100))
	removals, listed := proxy.NewGate(), proxy.NewGate()
	r.far.link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Delete}, Fault: removals.Hold})
	r.photos.Copy(t, bucket.Version{Key: "renamed", ID: schemas.NullVersion}, "new name")
	r.photos.DeleteBatch(t, "changed", "deleted", "renamed")
	ours := r.photos.Put(t, "overwritten", bucket.Random(100))
	require.Zero(t, r.await(r.start(reconcile())).Progress.Moved.Count)

	// The listing is from before the removals, and reaches the job after them.
	r.far.link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.List, Prefix: "deleted"}, Fault: delayReply(listed)})
	id := r.start(schemas.JobSpec{Kind: schemas.JobReconcile, Bucket: "photos", Prefix: "deleted"})
	servertest.Eventually(t, func(c *assert.CollectT) { require.Positive(c, listed.Arrived()) })
	removals.Open()
	servertest.Eventually(t, func(c *assert.CollectT) { require.Equal(c, []string{"changed", "renamed"}, r.keys(r.far.Bucket)) })
	listed.Open()
	require.Zero(t, r.await(id).Progress.Moved.Count)

	servertest.Eventually(t, func(c *assert.CollectT) {
		require.Equal(c, []string{"kept changed"}, r.await(r.start(reconcile())).found())
	})
	require.Equal(t, []string{"new name", "overwritten"}, r.keys(r.photos))
	require.Equal(t, ours.Body, r.get(r.photos, "overwritten"))
	require.Equal(t, changed.Body, r.get(r.far.Bucket, "changed"))

	r.nextSecond()
	again := r.adopt("changed", "deleted")
	require.Equal(t, again["changed"].Body, r.get(r.photos, "changed"))
}

// delayReply lets the server answer at once, and holds its answer at a gate.
func delayReply(gate *proxy.Gate) proxy.Fault {
	return func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		reply := httptest.NewRecorder()
		forward(reply, r)
		gate.Hold(w, r, func(w http.ResponseWriter, _ *http.Request) {
			maps.Copy(w.Header(), reply.Header())
			w.WriteHeader(reply.Code)
			_, _ = reply.Body.WriteTo(w) // the client may have gone
		})
	}
}

func TestReconcileRefusesWhatItDoesNotTake(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options(t))
	for cause, spec := range map[string]schemas.JobSpec{"needs a bucket": {}, "no bucket": {Bucket: "none"}, "option sync": {Bucket: "none", Sync: true}} {
		spec.Kind = schemas.JobReconcile
		_, err := server.Admin.StartJob(t.Context(), spec)
		require.ErrorContains(t, err, cause)
	}
}
