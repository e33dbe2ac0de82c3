package azure

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestBlocksOfAnyBlobAreWithinAzuresLimits(t *testing.T) {
	for _, size := range []int64{0, 50000 << 22, 50000<<22 + 1, 5<<40 - 1, 5 << 40} {
		require.GreaterOrEqual(t, 50000*blockFor(size), size)
		require.LessOrEqual(t, blockFor(size), int64(105<<20))
	}
}

func TestProxysNotFoundSaysNothingOfABlobOrObject(t *testing.T) {
	site := scripted(t, 0, http.NotFound)
	backendtest.RequireShelfFails(t, schemas.Unavailable, site)
	backendtest.RequireLacksNothing(t, site.Store(backend.ReservedPrefix+"id/"))
}
