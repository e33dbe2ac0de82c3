package e2e

import (
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestDeleteThatHasNotArrivedIsADifference(t *testing.T) {
	t.Parallel()
	r := borrowRig(t, false)
	r.put(t, "k")
	r.settle(t)
	r.east.fail(proxy.Match{Writes: true}, always, proxy.Refuse)
	r.source.Delete(t, "k")
	await(t, "the delete to fail", func() bool { return r.siteStatus(t, r.east).Failed.Count == 1 })
	require.Equal(t, []string{"differs k"}, r.job(t, unclean, "verify", r.east, "--ignore-extra").named())
	r.job(t, unclean, "verify", r.east, "--repair")
	r.east.Heal()
	r.job(t, clean, "backfill", r.east)
	r.requireVerified(t, r.east)
}

func TestNoJobDisturbsAnothersObjectUnderADeletedKey(t *testing.T) {
	t.Parallel()
	r := borrowRig(t, false)
	r.beforeTheRule(t, "east,flat", func() {
		r.put(t, "k")
		r.source.Delete(t, "k")
	})
	theirs := bucket.Random(kib)
	for s, job := range map[*site][]string{r.east: {"verify", "--repair", "--ignore-extra"}, r.flat: {"backfill"}} {
		s.bucket.Put(t, s.prefix+"k", theirs)
		r.job(t, unclean, job[0], s, job[1:]...)
		left := s.replicas(t)
		require.Len(t, left, 1)
		require.Equal(t, theirs.Body, left[0].Body)
	}
	require.Contains(t, r.recoveryPoint(t, r.east).Unfilled, r.source.Name)
}

func TestRepairIsNotDoneWhileTheSiteShowsAnOlderVersion(t *testing.T) {
	t.Parallel()
	r := borrowRig(t, false)
	r.put(t, "k")
	r.settle(t)
	older := r.east.replica(t, "k")
	r.put(t, "k")
	r.settle(t)
	r.east.bucket.Remove(t, older)
	var puts atomic.Int64
	r.east.fail(proxy.Match{Kind: proxy.Put}, always, func(w http.ResponseWriter, request *http.Request, forward http.HandlerFunc) {
		if puts.Add(1) == 1 {
			forward(w, request)
		} else {
			proxy.Refuse(w, request, forward)
		}
	})
	require.ElementsMatch(t, []string{"missing k", "failed k"}, r.job(t, unclean, "verify", r.east, "--repair").named())
	r.east.Heal()
	r.job(t, clean, "verify", r.east, "--repair")
	r.requireVerified(t, r.east)
}

func TestRestoreDoesNotUndoARollbackThatIsOnItsWay(t *testing.T) {
	t.Parallel()
	r := borrowRig(t, false)
	good := []bucket.Version{r.put(t, "deleted"), r.put(t, "overwritten")}
	bad := []bucket.Version{r.source.Delete(t, "deleted"), r.put(t, "overwritten")}
	r.settle(t)
	r.cli(t, "pause", "east")
	for _, version := range bad {
		r.source.Remove(t, version)
	}
	require.Equal(t, []string{"renumbered overwritten"}, r.job(t, clean, "restore", r.east).named())
	for _, version := range good {
		require.Equal(t, version.ID, *r.source.Head(t, bucket.Version{Key: version.Key}).VersionId)
	}
	r.cli(t, "resume", "east")
	r.settle(t)
}
