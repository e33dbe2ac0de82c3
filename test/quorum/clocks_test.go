//go:build integration

package quorum

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/test/bucket"
)

func TestWriteOrdersAfterOneFromABrokenClock(t *testing.T) {
	t.Parallel()
	mesh := start(t, func(name string, options *server.Options) {
		if name == "rome" {
			options.Now = func() time.Time { return time.Now().AddDate(1, 0, 0) }
		}
	})
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	connect(mesh, rome, paris)
	ahead := rome.Backup.Put(t, "k", bucket.Random(10))
	connect(mesh, paris, oslo)
	requireCurrent(t, paris, oslo.Backup.Put(t, "k", bucket.Random(10)))
	require.Less(t, oslo.Backup.Put(t, "other", bucket.Random(10)).ID, ahead.ID)
}

func TestSettledTombstoneCostsAReadNothing(t *testing.T) {
	t.Parallel()
	var passed, surveys atomic.Int64
	mesh := start(t, func(_ string, options *server.Options) {
		options.Now = func() time.Time { return time.Now().Add(time.Duration(passed.Load())) }
	})
	rome := mesh[0]
	rome.Backup.Remove(t, rome.Backup.Put(t, "k", bucket.Random(10)))
	rome.Await(t, servertest.Settled)
	for _, link := range rome.To {
		setFault(link, on("survey", counting(&surveys, false)))
	}
	cost := func() int64 {
		surveys.Store(0)
		_, err := get(t.Context(), rome.Backup, "k", "")
		requireStatus(t, http.StatusNotFound, err)
		return surveys.Load()
	}
	require.GreaterOrEqual(t, cost(), int64(2))
	passed.Store(int64(2 * metadata.SettleTime)) // which makes the comparisons due
	servertest.Eventually(t, func(c *assert.CollectT) { require.EqualValues(c, 1, cost()) })
}
