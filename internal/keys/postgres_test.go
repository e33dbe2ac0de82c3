//go:build integration

package keys_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/keys"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/test/postgres"
)

func TestDeletionHoldsOnEveryGatewayOfAPostgreSQL(t *testing.T) {
	url := postgres.URL(t)
	gateway := func() *keys.Keys {
		store, err := metadata.OpenPostgres(t.Context(), url, time.Now)
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, store.Close()) })
		return keys.New(store, builtin())
	}
	requireShared(t, gateway(), gateway())
}
