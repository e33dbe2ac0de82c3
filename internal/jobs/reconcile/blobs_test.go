package reconcile_test

import (
	"io/fs"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// write puts an object under each key, and waits for their copies.
func (r *rig) write(b bucket.Bucket, keys ...string) map[string]bucket.Object {
	objects := map[string]bucket.Object{}
	for _, key := range keys {
		objects[key] = b.Put(r.t, key, bucket.Random(100)).Object
	}
	r.awaitFactor()
	return objects
}

// fileOf returns the file on "disk", the pool's first location, that has an object's bytes, if there is one.
func (r *rig) fileOf(object bucket.Object) (file string) {
	require.NoError(r.t, filepath.WalkDir(r.Options.Config.Locations[0].File.Path, func(name string, _ fs.DirEntry, err error) error {
		if body, _ := os.ReadFile(name); string(body) == string(object.Body) {
			file = name
		}
		return err
	}))
	return file
}

func TestLostCopiesAreMadeAgainAndStrangersLeftAlone(t *testing.T) {
	r := newRig(t, 2, []string{"disk", "far"})
	objects := r.write(r.photos, "missing", "short", "unlinked", "whole")
	theirs := r.write(create(t, r.Server, "second", "main"), "theirs")["theirs"]
	stranger := r.far.Put(t, path.Dir(r.blobOf(r.far, theirs))+"/0123456789abcdef0123456789abcdef", bucket.Random(7))
	r.far.Delete(t, r.blobOf(r.far, theirs))
	r.far.Delete(t, r.blobOf(r.far, objects["missing"]))
	r.far.Put(t, r.blobOf(r.far, objects["short"]), bucket.Random(99))
	require.NoError(t, os.Remove(r.fileOf(objects["unlinked"])))
	found := []string{"missing missing", "differs short", "missing unlinked", "unknown "}

	r.complete(dry(reconcile()), 4, found...)
	r.requireCopies("missing", []string{"disk", "far"})
	require.Empty(t, r.blobOf(r.far, objects["missing"]))

	for _, finding := range r.complete(reconcile(), 1, found...).findings {
		require.Equal(t, finding.Kind != schemas.FindingUnknown, finding.Resent)
	}
	for key, object := range objects {
		require.NotEmpty(t, r.blobOf(r.far, object), key)
		require.NotEmpty(t, r.fileOf(object), key)
		r.requireCopies(key, []string{"disk", "far"})
	}
	require.Equal(t, stranger.Body, r.get(r.far.Bucket, stranger.Key))
	require.Empty(t, r.blobOf(r.far, theirs))
	r.complete(reconcile(), 1, "unknown ")
}

func TestLossIsReportedAndTheCopyCountsAgainWhenItIsBack(t *testing.T) {
	r := newRig(t, 1, []string{"far"})
	object := r.write(r.photos, "k")["k"]
	blob := r.blobOf(r.far, object)
	r.far.Delete(t, blob)
	r.complete(reconcile(), 1, "lost k")
	r.requireCopies("k", nil, "far")

	r.far.Put(t, blob, bucket.Random(100))
	r.complete(reconcile(), 1, "lost k")
	r.far.Put(t, blob, object)
	r.complete(reconcile(), 0)
	r.requireCopies("k", []string{"far"})
}

func TestReplacementThatDoesNotComeRemains(t *testing.T) {
	r := newRig(t, 2, []string{"disk", "far"})
	r.far.Delete(t, r.blobOf(r.far, r.write(r.photos, "k")["k"]))
	r.far.link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Put}, Fault: proxy.Refuse})
	r.complete(reconcile(), 1, "missing k", "failed k")
	r.requireCopies("k", []string{"disk"}, "far")
}

func TestWritesBesideAReconcileAreNoFindings(t *testing.T) {
	r := newRig(t, 1, []string{"far"})
	r.write(r.photos, "old")
	gate := proxy.NewGate()
	r.far.link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.List}, Fault: gate.Hold})
	id := r.start(reconcile())
	servertest.Eventually(t, func(c *assert.CollectT) { require.Positive(c, gate.Arrived()) })
	r.write(r.photos, "old", "new")
	gate.Open()
	res := r.await(id)
	require.Equal(t, schemas.JobCompleted, res.State)
	require.Empty(t, res.findings)
}

func TestListingThatLeavesThingsOutDropsNothing(t *testing.T) {
	r := newRig(t, 1, []string{"far"})
	r.adopt("imported")
	r.write(r.photos, "written")
	r.far.link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.List}, Fault: func(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) {
		_, _ = w.Write([]byte(`<ListBucketResult><Name>far</Name><IsTruncated>false</IsTruncated></ListBucketResult>`))
	}})
	r.complete(reconcile(), 0)
	r.complete(syncing(), 0)
	r.requireCopies("imported", []string{"far"})
	r.requireCopies("written", []string{"far"})
}

// Everything is gone from the backend, but only a request that succeeds may show that.
func TestNothingIsDroppedBecauseOfAnError(t *testing.T) {
	r := newRig(t, 1, []string{"far"})
	r.adopt("imported")
	blob := r.blobOf(r.far, r.write(r.photos, "written")["written"])
	r.far.Delete(t, "imported")
	r.far.Delete(t, blob)
	pass := func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) { forward(w, r) }
	for _, c := range []struct {
		key   string
		spec  schemas.JobSpec
		match proxy.Match
		// after is how many such requests succeed first. To find a key absent takes a HEAD and a GET.
		after int
	}{
		{"written", reconcile(), proxy.Match{Kind: proxy.List, Prefix: backend.ReservedPrefix}, 0},
		{"written", reconcile(), proxy.Match{Prefix: blob}, 0},
		{"written", reconcile(), proxy.Match{Prefix: blob}, 1},
		{"written", reconcile(), proxy.Match{Prefix: blob}, 2},
		{"written", reconcile(), proxy.Match{Prefix: blob}, 3},
		{"imported", syncing(), proxy.Match{Kind: proxy.List}, 0},
		{"imported", syncing(), proxy.Match{Prefix: "imported"}, 1},
		{"imported", syncing(), proxy.Match{Prefix: "imported"}, 2},
		{"imported", syncing(), proxy.Match{Prefix: "imported"}, 3},
		{"imported", syncing(), proxy.Match{Prefix: "imported"}, 4},
	} {
		for _, fault := range []proxy.Fault{proxy.Refuse, proxy.Answer(http.StatusBadRequest, "InvalidRequest")} {
			if c.after > 0 {
				r.far.link.Inject(proxy.Rule{Match: c.match, Fault: pass, Times: c.after})
			}
			r.far.link.Inject(proxy.Rule{Match: c.match, Fault: fault})
			c.spec.Prefix = c.key
			res := r.await(r.start(c.spec))
			require.True(t, res.State == schemas.JobFailed || res.Progress.Found[schemas.FindingFailed] == 1, "%+v: %+v", c, res)
			r.far.link.Heal()
			r.requireCopies(c.key, []string{"far"})
		}
	}
	r.far.link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.List}, Fault: proxy.Answer(http.StatusServiceUnavailable, "SlowDown"), Times: 2})
	r.far.link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Head, Prefix: blob}, Fault: proxy.Answer(http.StatusInternalServerError, "InternalError"), Times: 1})
	r.complete(reconcile(), 2, "lost written", "lost imported")
}

func TestLocationThatFailsIsLeftForTheResume(t *testing.T) {
	r := newRig(t, 1, []string{"far", "near"})
	near := r.remotes["near"]
	for n := range 3 {
		r.far.Put(t, "far"+strconv.Itoa(n), bucket.Random(1))
	}
	near.Put(t, "near", bucket.Random(1))
	r.far.link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.List}, Fault: proxy.Refuse})
	id := r.start(reconcile())
	res := r.await(id)
	require.Equal(t, schemas.JobFailed, res.State)
	require.Contains(t, res.Error, "cannot list far")
	require.Equal(t, []string{"near"}, r.keys(r.photos))

	r.far.link.Heal()
	listings := near.link.Counts(proxy.Match{Kind: proxy.List})
	_, err := r.Admin.ResumeJob(t.Context(), id)
	require.NoError(t, err)
	res = r.await(id)
	require.Equal(t, schemas.JobCompleted, res.State, res.Error)
	require.EqualValues(t, 4, res.Progress.Moved.Count)
	require.Equal(t, listings, near.link.Counts(proxy.Match{Kind: proxy.List}))
}

func TestFirstWritersLeaveNoUnknownMarkers(t *testing.T) {
	r := newRig(t, 1, []string{"far"})
	var writers errgroup.Group
	for n := range 8 {
		writers.Go(func() error {
			_, err := r.photos.TryPut(t.Context(), strconv.Itoa(n), bucket.Random(10))
			return err
		})
	}
	require.NoError(t, writers.Wait())
	r.complete(reconcile(), 0)
}

func TestCopyThatIsReplacedElsewhereIsDropped(t *testing.T) {
	r := newRig(t, 2, []string{"far", "near", "third"})
	object := r.write(r.photos, "k")["k"]
	held, _ := r.copies("k")
	_, err := r.Admin.SetLocationState(t.Context(), held[0], schemas.LocationDraining)
	require.NoError(t, err)
	r.remotes[held[0]].Delete(t, r.blobOf(r.remotes[held[0]], object))

	r.complete(reconcile(), 0, "missing k")
	r.requireCopies("k", slices.DeleteFunc([]string{"far", "near", "third"}, func(name string) bool { return name == held[0] }))
	r.complete(reconcile(), 0)
}

func TestBuiltInLocationIsReconciledToo(t *testing.T) {
	t.Parallel()
	r := &rig{t: t, Server: servertest.Start(t, servertest.Options(t))}
	photos := r.Bucket("photos")
	photos.Create(t)
	photos.Put(t, "in the metadata", bucket.Random(10))
	photos.Put(t, "on the disk", bucket.Random(100_000))
	require.EqualValues(t, 1, r.complete(reconcile(), 0).Progress.Done.Count)
}
