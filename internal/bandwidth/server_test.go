package bandwidth_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// The site is a real server that cuts off silent clients, the backend has its watchdog, and the
// processor calls the routes over HTTP. Each stream's turn comes only every 100 seconds.
func TestHundredsOfStreamsAtTheLowestLimitMeetNoIdleTimeout(t *testing.T) {
	const streams, idle = 200, 4 * time.Second
	options := servertest.Options(t)
	options.Settings.IdleTimeout = idle
	destination := servertest.Start(t, options)
	site, link := destination.Site(t, "backup")
	// This is the least at which they may all begin.
	site.BandwidthLimit = streams * 4 << 10
	options = servertest.Options(t, site)
	options.Settings.IdleTimeout, options.Settings.Concurrency, options.Settings.Listen = idle, 4*streams, servertest.Reserve(t)
	options.Settings.GatewayURLs = []string{"http://" + options.Settings.Listen}
	source := servertest.Start(t, options)
	photos, backup := source.Bucket("photos"), destination.Bucket("backup")
	backup.CreateVersioned(t)
	photos.CreateVersioned(t)
	photos.Replicate(t, bucket.Rule{Sites: site.Name})

	require.NoError(t, source.Admin.SetPause(t.Context(), site.Name, schemas.Pause{Paused: true}))
	// The first fills the sockets between processor and gateway. The others are just too large to be read whole.
	written := []bucket.Version{photos.Put(t, "000", bucket.Random(16<<20))}
	for i := 1; i < streams; i++ {
		written = append(written, photos.Put(t, fmt.Sprintf("%03d", i), bucket.Random(129<<10)))
	}
	require.NoError(t, source.Admin.SetPause(t.Context(), site.Name, schemas.Pause{}))
	puts := func() int { return link.Counts(proxy.Match{Kind: proxy.Put})[proxy.Put] }
	servertest.Eventually(t, func(c *assert.CollectT) { require.GreaterOrEqual(c, puts(), streams) })

	require.NoError(t, source.Admin.SetBandwidth(t.Context(), site.Name, schemas.Bandwidth{BytesPerSecond: new(int64(schemas.MinBandwidth))}))
	require.Never(t, func() bool {
		overview, err := source.Overview(t.Context())
		return err != nil || overview.Sites[0].Health == schemas.HealthDown || overview.Sites[0].Pending.Count == 0
	}, idle*3/2, 100*time.Millisecond, "the site was reported down, or the limit did not hold")

	require.NoError(t, source.Admin.SetBandwidth(t.Context(), site.Name, schemas.Bandwidth{BytesPerSecond: new(int64(0))}))
	source.Await(t, servertest.Settled)
	require.Equal(t, streams, puts(), "a request was cut off and repeated")
	arrived := backup.Contents(t, "")
	require.Len(t, arrived, streams)
	for i, version := range arrived {
		require.Equal(t, written[i].Body, version.Body)
	}
}
