package delivery_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// recheck lets the delay pass, and the worker do what is due then.
func (r *rig) recheck() {
	r.ahead.Add(int64(time.Hour))
	r.settle()
}

// tagsAtSite returns the value of each version's tag, oldest first.
func (r *rig) tagsAtSite() (values []string) {
	for _, v := range r.site.versions {
		values = append(values, "")
		for _, tag := range v.attributes.Tags {
			values[len(values)-1] += tag.Value
		}
	}
	return values
}

func TestUploadThatBeginsLateIsAborted(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.write("in ", "parts")
		r.once("begin", late)
		r.settle()
		r.write("and ", "more")
		r.settle()
		r.site.landLate()
		require.Len(t, r.site.uploads, 1)

		r.recheck()
		require.Empty(t, r.site.uploads)
		require.Equal(t, []string{"in parts", "and more"}, r.history())
		_, recorded, err := r.store.SiteUpload(r.ctx, schemas.Target{Site: siteName, Bucket: bucket, Key: r.key})
		require.NoError(t, err)
		require.False(t, recorded)
	})
}

func TestUploadWhoseAbortWasRefusedIsNotForgottenForTheNext(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		r.site.next = func(request string) fault { return map[string]fault{"complete": refuse, "abort": refuse}[request] }
		r.write("re", "fused")
		r.settle()
		r.once("abort", refuse)
		r.write("the ", "next")
		r.settle()
		require.Equal(t, []string{"the next"}, r.history())
		require.Len(t, r.site.uploads, 1)

		r.recheck()
		require.Empty(t, r.site.uploads)
	})
}

func TestLateTagsDoNotStayOnTheNextVersionAtASiteWithoutVersioning(t *testing.T) {
	r := newSource(t).rig(t, false)
	old := r.write("old")
	r.settle()
	r.tag(old, "of the old one")
	r.once("tags", late)
	r.settle()
	r.write("new")
	r.settle()
	r.site.landLate()
	require.Equal(t, []string{"of the old one"}, r.tagsAtSite())

	r.recheck()
	require.Equal(t, []string{""}, r.tagsAtSite())
}

func TestLateTagsDoNotStayOnAnOlderVersion(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		old := r.write("old")
		r.write("new")
		r.settle()
		r.tag(old, "first")
		r.once("tags", late)
		r.settle()
		r.tag(old, "second")
		r.settle()
		r.site.landLate()
		require.Equal(t, []string{"first", ""}, r.tagsAtSite())

		r.recheck()
		require.Equal(t, []string{"second", ""}, r.tagsAtSite())
		require.Equal(t, schemas.Completed, r.replica(old).Status)
	})
}

func TestTagEditReachesAVersionThatLandedTwice(t *testing.T) {
	bothWays(t, func(t *testing.T, r *rig) {
		v := r.write("twice")
		r.once("put", late)
		r.settle()
		r.site.landLate()
		r.recheck()
		r.tag(v, "edited")
		r.settle()
		require.Equal(t, []string{"", "edited"}, r.tagsAtSite())
		require.Equal(t, r.site.versions[1].id, r.replica(v).SiteVersionID)
	})
}

func TestTagsThatACrashedWorkersCheckSentAreCheckedInTurn(t *testing.T) {
	r := newSource(t).rig(t, true)
	v := r.write("body")
	r.once("put", lostBack)
	r.tag(v, "first")
	r.settle()
	r.ahead.Add(int64(time.Hour))
	r.once("tags", late)
	require.Error(t, r.task.Run(r.ctx))
	r.restartWorker()
	r.settle()
	r.tag(v, "second")
	r.settle()
	r.site.landLate()
	require.Equal(t, []string{"first"}, r.tagsAtSite())

	r.recheck()
	require.Equal(t, []string{"second"}, r.tagsAtSite())
}
