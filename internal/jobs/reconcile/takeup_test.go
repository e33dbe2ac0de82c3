package reconcile_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
)

func TestLatestTakesUpChangesAndSyncAlsoDrops(t *testing.T) {
	r := newRig(t, 1, []string{"far"})
	r.photos.EnableVersioning(t)
	objects := r.adopt("a/changed", "a/gone", "a/relabelled", "a/same", "b/changed")
	r.nextSecond()
	changed, relabelled := r.far.Put(t, "a/changed", bucket.Random(50)), objects["a/relabelled"]
	relabelled.Headers.ContentType = "text/new"
	r.far.Put(t, "a/relabelled", relabelled)
	r.far.Put(t, "b/changed", bucket.Random(50))
	r.far.Delete(t, "a/gone")

	all := []string{"updated a/changed", "dropped a/gone", "updated a/relabelled", "updated b/changed"}
	r.complete(dry(syncing()), 0, all...)
	r.requireCopies("a/gone", []string{"far"})
	res := r.complete(reconcile(), 4, "lost a/changed", "lost a/gone", "differs a/relabelled", "lost b/changed")
	require.Contains(t, res.findings[0].Detail, "rebalance --latest")
	require.Contains(t, res.findings[1].Detail, "rebalance --sync")
	r.requireCopies("a/changed", nil, "far")
	r.requireCopies("a/relabelled", []string{"far"})

	spec := latest()
	spec.Prefix = "a/"
	res = r.complete(spec, 2, "updated a/changed", "lost a/gone", "updated a/relabelled", "lost a/gone")
	require.Contains(t, res.findings[0].Detail, "had no other copy, and is removed")
	require.Equal(t, changed.Body, r.get(r.photos, "a/changed"))
	require.Equal(t, "text/new", *r.photos.Head(t, bucket.Version{Key: "a/relabelled"}).ContentType)

	r.complete(schemas.JobSpec{Kind: schemas.JobRebalance, Sync: true}, 0, "dropped a/gone", "updated b/changed")
	require.Equal(t, []string{"a/changed", "a/relabelled", "a/relabelled", "a/same", "b/changed"}, r.keys(r.photos))
	r.complete(reconcile(), 0)
}

func TestOtherCopiesOutliveAnImportedObject(t *testing.T) {
	r := newRig(t, 2, []string{"disk", "far"})
	r.photos.EnableVersioning(t)
	objects := r.adopt("changed", "gone", "overwritten", "synced")
	copied := r.photos.Copy(t, r.photos.List(t, "synced")[0], "copied")
	ours := r.write(r.photos, "overwritten")["overwritten"]
	changed := r.far.Put(t, "changed", bucket.Random(50))
	r.far.Delete(t, "gone")

	r.complete(reconcile(), 1, "differs changed", "missing gone")
	require.Equal(t, objects["changed"].Body, r.get(r.photos, "changed"))
	require.NotEmpty(t, r.blobOf(r.far, objects["gone"]), "the factor is met there again")

	r.far.Delete(t, "synced")
	r.complete(syncing(), 0, "updated changed", "dropped synced")
	r.awaitFactor()
	require.Equal(t, []string{"changed", "changed", "copied", "gone", "overwritten", "overwritten"}, r.keys(r.photos))
	history := r.photos.Contents(t, "changed")
	require.Equal(t, [][]byte{objects["changed"].Body, changed.Body}, [][]byte{history[0].Body, history[1].Body})
	require.Equal(t, objects["synced"].Body, r.get(r.photos, copied.Key))

	r.far.Put(t, "overwritten", bucket.Random(50))
	res := r.await(r.start(latest()))
	require.Equal(t, "differs overwritten", res.found()[0])
	require.Equal(t, ours.Body, r.get(r.photos, "overwritten"))
}

func TestImportThatWasMovedAwayIsNoImportAnyMore(t *testing.T) {
	r := newRig(t, 1, []string{"disk", "far"})
	object := r.adopt("k")["k"]
	change, err := r.Admin.SetLocationState(t.Context(), "far", schemas.LocationDraining)
	require.NoError(t, err)
	for _, job := range change.Jobs {
		r.await(job.ID)
	}
	r.complete(schemas.JobSpec{Kind: schemas.JobRebalance}, 0)
	r.complete(schemas.JobSpec{Kind: schemas.JobCleanup}, 0)
	require.Empty(t, r.keys(r.far.Bucket))

	r.complete(syncing(), 0)
	r.far.Put(t, "k", bucket.Random(50))
	r.complete(latest(), 0)
	require.Equal(t, object.Body, r.get(r.photos, "k"))
}
