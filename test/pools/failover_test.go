package pools

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestReadFailsOverInMidStream(t *testing.T) {
	r := begin(t, "factor: 2", remote(t, "east"), remote(t, "west"))
	r.put("large", 2*mib)
	before := r.awaitFactor(2)

	// Whichever location is asked first breaks off, and then answers no read.
	var mu sync.Mutex
	var broken *location
	var resumed []string
	for _, l := range r.locations {
		l.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Get}, Fault: func(w http.ResponseWriter, request *http.Request, forward http.HandlerFunc) {
			mu.Lock()
			defer mu.Unlock()
			switch broken {
			case nil:
				broken = l
				proxy.CutReply(mib+100)(w, request, forward)
			case l:
				proxy.Reset(w, request, forward)
			default:
				resumed = append(resumed, request.Header.Get("Range"))
				forward(w, request)
			}
		}})
	}
	r.requireServed()
	require.Equal(t, before, r.awaitFactor(2), "a broken stream is no sign of a bad copy")
	mu.Lock()
	defer mu.Unlock()
	require.Equal(t, []string{"bytes=1048576-2097151"}, resumed)
}

func TestLargeWriteGoesRoundALocationThatBreaksInMidBody(t *testing.T) {
	first, second := remote(t, "first"), disk(t, "second")
	r := begin(t, "placement: pack", first, second)
	r.put("before", small)
	const size = 6 * mib
	first.onWritesOf(size, proxy.CutBody(size/2))
	puts := first.Counts(proxy.Match{})[proxy.Put]
	r.put("large", size)
	require.Greater(t, first.Counts(proxy.Match{})[proxy.Put], puts)
	require.Equal(t, census{"before": {first.name}, "large": {second.name}}, r.census(t))
	r.requireServed()
}

func TestOutageMovesNothingWithinTheThresholdOrWithoutOne(t *testing.T) {
	t.Parallel()
	for _, threshold := range []string{"1h", "0"} {
		t.Run(threshold, func(t *testing.T) {
			far := remote(t, "far")
			r := begin(t, "factor: 2, healInterval: 1s, unhealthyThreshold: "+threshold, append(disks(t, 2), far)...)
			r.seed("key-", 9)
			before, version := r.awaitFactor(2), r.status(t).MapVersion
			require.NotEmpty(t, before.on(far))

			far.Down()
			r.eventually(func(c *assert.CollectT) {
				status := r.statusOf(c, far.name)
				require.Equal(c, schemas.HealthDown, status.Health)
				require.Greater(c, time.Since(status.DownSince), 2*time.Second, "a pass has seen it down")
			})
			require.True(t, r.statusOf(t, far.name).Counted)
			require.Zero(t, r.job(clean, "heal").Progress.Moved)
			r.requireServed()
			require.Equal(t, before, r.census(t))

			require.NoError(t, far.Up())
			r.awaitHealth(far, schemas.HealthUp)
			require.Equal(t, before, r.census(t))
			require.Equal(t, version, r.status(t).MapVersion, "health never changes the map")
		})
	}
}
