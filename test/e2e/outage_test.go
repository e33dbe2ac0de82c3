package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// attempts is the default number of refusals that make a replica FAILED.
const attempts = 3

func TestOutageStaysPendingAndReadyAndThenResumes(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		synced := r.warm(t)
		r.east.Down()
		written := []bucket.Version{r.put(t, "key"), r.put(t, "key"), synced, r.source.Delete(t, synced.Key)}
		await(t, "the site is known to be down", func() bool { return r.siteStatus(t, r.east).Health == schemas.HealthDown })

		// Refused connections cannot be counted, so the outage goes on in another form.
		r.east.fail(proxy.Match{}, always, proxy.Answer(http.StatusServiceUnavailable, "SlowDown"))
		require.NoError(t, r.east.Up())
		await(t, "the key has been tried more often than a refusal would be", func() bool {
			tries := r.east.requests(proxy.Match{Prefix: "key"})
			return tries[proxy.Head]+tries[proxy.Put] > attempts
		})
		require.Equal(t, schemas.Pending, r.status(t, written[0]))
		require.NoError(t, r.Ready(t.Context()))
		status := r.siteStatus(t, r.east)
		require.Equal(t, schemas.Amount{Count: 3, Bytes: 2 * kib}, status.Pending)
		require.Zero(t, status.Failed)
		require.Contains(t, status.Error, "HTTP 503")
		r.requireWaitFails(t)

		r.east.Heal()
		r.settle(t)
		r.east.requireHolds(t, written...)
		require.Empty(t, r.events(t, schemas.TopicFailed))
		require.Equal(t, schemas.HealthUp, r.siteStatus(t, r.east).Health)
	})
}

func (r *rig) requireWaitFails(t *testing.T) {
	t.Helper()
	result, err := r.CLI("wait", "--timeout", "200ms").Run(t.Context())
	require.NoError(t, err)
	require.Equal(t, 1, result.Code, "%+v", result)
}

func TestSitesThatAreDownOrHungDelayNoOther(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.source.Replicate(t, bucket.Rule{Sites: "east,west,flat"})
		r.west.Down()
		gate := proxy.NewGate()
		r.flat.fail(proxy.Match{}, always, gate.Hold)
		// These are more keys than a site runs at once, so the hung site has no room left.
		var written []bucket.Version
		for i := range 70 {
			written = append(written, r.put(t, fmt.Sprintf("key/%d", i)))
		}
		require.NoError(t, r.Wait(t.Context(), "--site", "east"))
		r.east.requireHolds(t, written...)
		require.Equal(t, schemas.Pending, r.status(t, written[0]))
		r.west.requireHolds(t)
		r.flat.requireHolds(t)

		require.NoError(t, r.west.Up())
		gate.Open()
		r.settle(t)
		r.west.requireHolds(t, written...)
		r.flat.requireHolds(t, written...)
	})
}

func TestKeyThatWasResetArrivesAfterARestartThoughLaterOnesFinished(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.east.fail(proxy.Match{Prefix: "a"}, always, proxy.Reset)
		written := []bucket.Version{r.put(t, "a")}
		// Enough keys that some share the first one's partition.
		for i := range 12 {
			written = append(written, r.put(t, fmt.Sprintf("b%d", i)))
		}
		r.awaitStatus(t, r.east, schemas.Completed, written[1:]...)
		require.Equal(t, schemas.Pending, r.status(t, written[0]))
		require.NoError(t, r.Stop())
		r.east.Heal()
		r.restart(t)
		r.settle(t)
		r.east.requireHolds(t, written...)
	})
}

func TestBodyIsReadAgainAfterAPassingError(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.east.fail(proxy.Match{Kind: proxy.Put, Prefix: "busy"}, 1, proxy.Answer(http.StatusServiceUnavailable, "SlowDown"))
		r.east.fail(proxy.Match{Kind: proxy.Put, Prefix: "reset"}, 1, proxy.Reset)
		r.east.fail(proxy.Match{Kind: proxy.Put, Prefix: "damaged"}, 1, proxy.Corrupt)
		var written []bucket.Version
		for _, key := range []string{"busy", "reset", "damaged"} {
			written = append(written, r.source.Put(t, key, bucket.Random(mib)))
		}
		r.settle(t)
		r.east.requireHolds(t, written...)
		require.Equal(t, 2*len(written), r.east.count(proxy.Match{Kind: proxy.Put}))
	})
}

func TestIdleLimitEndsAStalledRequestButNotASlowOne(t *testing.T) {
	custom{settings: []string{"AFTERBEAT_IDLE_TIMEOUT=5s"}}.scenario(t, func(t *testing.T, r *rig) {
		r.east.fail(proxy.Match{Kind: proxy.Put, Prefix: "slow"}, always, proxy.Throttle(mib))
		r.east.fail(proxy.Match{Kind: proxy.Put, Prefix: "stalled"}, 1, proxy.NewGate().Hold)
		slow, stalled := r.source.Put(t, "slow", bucket.Random(20*mib)), r.put(t, "stalled")
		r.settle(t)
		r.east.requireHolds(t, slow, stalled)
		require.Equal(t, 1, r.east.count(proxy.Match{Kind: proxy.Put, Prefix: "slow"}))
		require.Equal(t, 2, r.east.count(proxy.Match{Kind: proxy.Put, Prefix: "stalled"}))
	})
}
