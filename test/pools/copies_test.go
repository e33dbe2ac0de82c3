package pools

import (
	"net/http"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestCopiesFollowAWriteAtOnceAndAllGoWithTheirObject(t *testing.T) {
	far := remote(t, "far")
	r := begin(t, "factor: 2, healInterval: 1h", append(disks(t, 2), far)...)
	r.seed("key-", 12)
	r.put("empty", 0)
	r.putInParts("parts")
	before := r.awaitFactor(2)
	for _, job := range r.jobs(t, schemas.JobHeal) {
		require.Zero(t, job.Progress.Moved, "the copies are made by event, and not by a pass")
	}

	there := before.under("key-").on(far)
	require.Greater(t, len(there), 2)
	far.Down()
	for _, key := range there[1:] {
		r.put(key, small)
	}
	r.awaitHealth(far, schemas.HealthDown)
	r.delete("parts")
	r.delete(there[0])
	r.eventually(func(c *assert.CollectT) {
		now := r.census(c)
		require.NotEmpty(c, now.under(unwanted))
		for blob, holders := range now.under(unwanted) {
			require.Equal(c, []string{far.name}, holders, blob)
		}
	})
	require.NoError(t, far.Up())
	r.awaitFactor(2)
	r.requireServed()
}

func TestWriteQuorumHasItsCopiesBeforeTheAnswerOrFails(t *testing.T) {
	near, far := disk(t, "near"), remote(t, "far")
	r := begin(t, "factor: 2, writeQuorum: 2", near, far)
	gate := proxy.NewGate()
	far.onWritesOf(small, gate.Hold)
	var write errgroup.Group
	write.Go(func() error { return r.tryPut("held", small) })
	r.eventually(func(c *assert.CollectT) {
		require.Equal(c, 1, gate.Arrived())
		require.Len(c, r.census(c).on(near), 1)
	})
	acknowledged, _ := r.ledger.snapshot()
	require.Empty(t, acknowledged, "one copy is not enough for an answer")
	_, err := get(t.Context(), r.gateway(), "held")
	r.requireRefused(http.StatusNotFound, err)
	gate.Open()
	require.NoError(t, write.Wait())
	r.put("large", mib)
	r.census(t).requireFactor(t, 2)

	far.Down()
	r.requireRefused(http.StatusServiceUnavailable, r.tryPut("held", small))
	r.requireRefused(http.StatusServiceUnavailable, r.tryPut("refused", mib))
	_, err = get(t.Context(), r.gateway(), "refused")
	r.requireRefused(http.StatusNotFound, err)
	r.requireServed()
	require.NoError(t, far.Up())
	r.put("later", small)
	require.Len(t, r.awaitFactor(2), 3)
}

func TestCopyThatIsMissingOrRottenIsReplacedAfterARead(t *testing.T) {
	near := disk(t, "near")
	r := begin(t, "factor: 2, healInterval: 1h", near, remote(t, "far"))
	for _, key := range []string{"missing", "rotten", "short"} {
		r.put(key, 600*kib)
	}
	before := r.awaitFactor(2)
	require.NoError(t, os.Remove(r.pathOf(near, "missing")))
	require.NoError(t, os.Truncate(r.pathOf(near, "short"), 300*kib))
	r.rot(r.pathOf(near, "rotten"))
	r.requireServed()
	require.Equal(t, before, r.awaitFactor(2))
}

func TestKillBetweenAWriteAndItsSecondCopyLosesNeither(t *testing.T) {
	near, far := disk(t, "near"), remote(t, "far")
	r := begin(t, "factor: 2, placement: pack, healInterval: 1h", near, far)
	gate := proxy.NewGate()
	far.onWritesOf(small, proxy.Fault(gate.Hold).Then(proxy.Reset))
	r.seed("key-", 5)
	r.eventually(func(c *assert.CollectT) { require.Positive(c, gate.Arrived()) })
	r.server.Kill()
	gate.Open()
	far.AwaitIdle()
	require.Empty(t, r.census(t).on(far))

	far.Heal()
	require.NoError(t, r.server.Restart(t.Context()))
	r.requireServed()
	r.awaitFactor(2)
}
