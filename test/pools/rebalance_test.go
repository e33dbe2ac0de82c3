package pools

import (
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func amountOf(count int) schemas.Amount {
	return schemas.Amount{Count: int64(count), Bytes: int64(count) * small}
}

func TestEleventhLocationTakesItsShareAndCleanupRemovesAsMany(t *testing.T) {
	const settings, objects = "factor: 2, writeQuorum: 2, dontCleanupTime: 0s", 330
	all := disks(t, 11)
	r, added := begin(t, settings, all[:10]...), all[10]
	r.seed("key-", objects)
	before := r.awaitFactor(2)

	r.reconfigure(settings, all...)
	job := r.awaitRebalance()
	require.True(t, job.Automatic)
	moved := r.census(t)
	require.Equal(t, before, moved.without(added), "nothing is removed, and nothing moves between the ten")
	count := len(moved.on(added))
	t.Logf("%d of %d copies moved, and an eleventh is %d", count, 2*objects, 2*objects/11)
	require.InEpsilon(t, 2.0*objects/11, count, 0.2)
	var sent schemas.Amount
	for _, traffic := range job.Progress.Locations {
		sent.Add(traffic.Sent)
	}
	require.Equal(t, amountOf(count), sent)
	require.Equal(t, amountOf(count), job.Progress.Locations[added.name].Received)

	require.Equal(t, amountOf(count), r.job(clean, "cleanup").Progress.Removed)
	after := r.census(t)
	after.requireFactor(t, 2)
	require.Equal(t, moved.on(added), after.on(added))
	// A new write shows where a key belongs.
	for _, key := range after.on(added)[:10] {
		r.put(key, small)
	}
	require.Equal(t, after, r.census(t).under("key-"))
}

func TestReadsAndWritesGoOnBesideARebalanceAndCleanupDoesNot(t *testing.T) {
	const settings = "factor: 2, dontCleanupTime: 1h, healInterval: 1s"
	old, added := disks(t, 2), remote(t, "added")
	r := begin(t, settings, old...)
	r.seed("key-", 12)
	before := r.awaitFactor(2)

	gate := proxy.NewGate()
	added.onWritesOf(small, gate.Hold)
	r.reconfigure(settings, append(old, added)...)
	r.eventually(func(c *assert.CollectT) { require.Positive(c, gate.Arrived()) })
	r.requireServed()
	reads, writes := r.startReads(), r.startWrites("new-")
	writes.await(3)
	require.Contains(t, r.run(unclean, "cleanup").Stderr, "rebalance")
	gate.Open()
	r.awaitRebalance()
	reads.stop()
	writes.stop()
	r.eventually(func(c *assert.CollectT) {
		require.Zero(c, r.status(c).Under)
		r.census(c).under("new-").requireFactor(c, 2)
	})
	moved := r.census(t)
	require.Equal(t, before, moved.under("key-").without(added))
	count := len(moved.under("key-").on(added))
	require.Positive(t, count)

	require.Zero(t, r.job(clean, "cleanup", "--excess").Progress.Removed, "what a rebalance left behind is no surplus")
	early := r.job(clean, "cleanup", "--force")
	require.Zero(t, early.Progress.Removed, "dontCleanupTime holds against force")
	require.EqualValues(t, count, early.Progress.Found[schemas.FindingKept])
	require.Equal(t, moved, r.census(t))
}

func TestCleanupRemovesOnlyCopiesThatTheirOwnersHoldAlike(t *testing.T) {
	const settings = "dontCleanupTime: 0s, healInterval: 1h"
	old, owner := disk(t, "old"), disk(t, "owner")
	r := begin(t, settings, old)
	r.seed("key-", 12)
	r.reconfigure(settings, old, owner)
	r.awaitRebalance()
	before := r.census(t)
	misplaced := before.on(owner)
	require.Greater(t, len(misplaced), 3)
	require.Equal(t, amountOf(len(misplaced)), r.job(clean, "cleanup", "--dry-run").Progress.Removed)
	for _, flag := range []string{"--latest", "--sync"} {
		require.Contains(t, r.run(badConfig, "cleanup", flag).Stderr, flag[2:])
	}
	require.Equal(t, before, r.census(t))

	differs, lacking, spoilt := misplaced[0], misplaced[1], misplaced[2]
	differing := r.pathOf(old, differs)
	r.rot(differing)
	require.NoError(t, os.Remove(r.pathOf(owner, lacking)))
	r.rot(r.pathOf(owner, spoilt))
	first := r.job(unclean, "cleanup")
	require.Equal(t, amountOf(len(misplaced)-3), first.Progress.Removed)
	var reported []string
	for _, finding := range first.Findings {
		reported = append(reported, finding.Key)
		require.Equal(t, old.name, finding.Location)
	}
	require.ElementsMatch(t, misplaced[:3], reported)
	require.FileExists(t, differing)
	require.Equal(t, slices.DeleteFunc(before.on(old), func(key string) bool { return key == differs || slices.Contains(misplaced[3:], key) }),
		r.census(t).under("key-").on(old))

	forced := r.job(unclean, "cleanup", "--force")
	require.Equal(t, amountOf(1), forced.Progress.Removed, "even by force the owner must hold a copy")
	require.NoFileExists(t, differing)
	require.Subset(t, r.census(t).on(old), []string{lacking, spoilt})

	r.job(clean, "rebalance")
	r.job(clean, "cleanup")
	require.Equal(t, misplaced, r.awaitFactor(1).on(owner))
	r.requireServed()
}

func TestNewerMapPreemptsARebalance(t *testing.T) {
	const settings = "factor: 2"
	old, added := disks(t, 2), remote(t, "added")
	r := begin(t, settings, old...)
	r.seed("key-", 12)
	before := r.awaitFactor(2)
	gate := proxy.NewGate()
	added.onWritesOf(small, proxy.Fault(gate.Hold).Then(proxy.Reset))
	r.reconfigure(settings, append(old, added)...)
	r.eventually(func(c *assert.CollectT) { require.Positive(c, gate.Arrived()) })
	running := r.jobs(t, schemas.JobRebalance)[0]

	// Under the former map, it could not end while the gate is closed.
	r.run(clean, "location", "maintenance", added.name)
	ended := r.awaitRebalance()
	require.Equal(t, running.ID, ended.ID)
	require.Contains(t, ended.Progress.Note, "preempted")
	require.Zero(t, ended.Progress.Moved)
	require.Equal(t, before, r.census(t))
}
