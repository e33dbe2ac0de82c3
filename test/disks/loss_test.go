//go:build integration

package disks

import (
	"fmt"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/harness"
)

func TestErasedDiskFailsNoRequestAndRedundancyReturns(t *testing.T) {
	r, ctx := begin(t, "abc", 2), t.Context()
	require.NoError(t, r.put(ctx, "parts", partSize+1000))
	for i := range 60 {
		require.NoError(t, r.put(ctx, fmt.Sprint("before/", i), 1000+i*5000))
	}
	var reads, writes atomic.Int64
	read := func(int) {
		assert.NoError(t, r.get(ctx, r.keys()[0]))
		reads.Add(1)
	}
	stop := r.load(read, read, func(turn int) {
		assert.NoError(t, r.put(ctx, fmt.Sprint("during/", turn), 2000))
		writes.Add(1)
	})
	goOn := func() {
		read, written := reads.Load(), writes.Load()
		require.Eventually(t, func() bool { return reads.Load() > read+20 && writes.Load() > written+10 }, harness.Patience, 10*time.Millisecond)
	}
	goOn()
	// A write may put a file into a folder that is being emptied.
	require.Eventually(t, func() bool { return os.RemoveAll(r.path("a")) == nil }, harness.Patience, time.Millisecond)
	require.NoError(t, os.Mkdir(r.path("a"), 0o700))
	r.await(func(d schemas.Disks) bool { return d.Active() == 2 && d.Settled })
	goOn()
	stop()
	r.requireMirrored("bc", 2)
	left, err := os.ReadDir(r.path("a"))
	require.NoError(t, err)
	require.Empty(t, left, "it could be a bare mount point")
	require.Contains(t, r.run(0, "status"), "Mountpath "+r.path("a")+" of location disks is missing")
	client := r.admin()
	require.Eventually(t, func() bool {
		list, _ := client.Jobs(ctx)
		return slices.ContainsFunc(list.Jobs, func(job schemas.Job) bool {
			return job.Kind == schemas.JobResilver && job.State == schemas.JobCompleted && job.Progress.Moved.Count > 0
		})
	}, harness.Patience, 20*time.Millisecond)
	r.run(0, "resilver", "disks")

	require.Contains(t, r.run(0, "mountpath", "attach", "disks", r.path("a")), "Resilvered location disks: restored")
	require.NotContains(t, r.run(0, "mountpath", "attach", "disks", r.path("a")), "Job")
	require.Contains(t, r.run(0, "cleanup"), "reclaimed")
	r.requireMirrored("abc", 2)
}

func TestDiskWithSoleCopiesTakesOnlyThoseWithIt(t *testing.T) {
	r, ctx := begin(t, "ab", 1), t.Context()
	for i := range 40 {
		require.NoError(t, r.put(ctx, fmt.Sprint(i), 100))
	}
	// The worst to lose is the one that has the location's marker blob.
	files := r.files()
	lost, kept := "a", "b"
	if diskOf(files[markerDigest()][0]) == "b" {
		lost, kept = kept, lost
	}
	require.NoError(t, r.Stop())
	require.NoError(t, os.RemoveAll(r.path(lost)))
	require.NoError(t, r.Restart(ctx))
	var gone int
	for _, key := range r.keys() {
		if err := r.get(ctx, key); diskOf(files[r.objects[key]][0]) == kept {
			require.NoError(t, err)
		} else {
			require.ErrorContains(t, err, "ServiceUnavailable")
			gone++
		}
	}
	require.NoError(t, r.put(ctx, "after", 100))
	require.NotContains(t, r.run(1, "scrub"), "LOST")
	require.Contains(t, r.run(1, "resilver", "disks"), "may have the only copies")
	require.Contains(t, r.run(0, "mountpath", "list"), "need --force")
	r.run(0, "mountpath", "disable", "disks", r.path(lost))
	require.Contains(t, r.run(1, "resilver", "disks"), "is disabled, and may have the only copies")

	require.Contains(t, r.run(2, "mountpath", "detach", "disks", r.path(lost)), "only copies")
	r.run(0, "mountpath", "detach", "disks", r.path(lost), "--force")
	require.NoError(t, r.Stop())
	require.NoError(t, r.Restart(ctx))
	require.NoError(t, r.put(ctx, "later", 100))
	require.Contains(t, r.run(1, "scrub"), fmt.Sprintf("LOST: %d copies", gone))
}
