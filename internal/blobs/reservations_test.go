package blobs

import (
	"context"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/metadata"
)

// asked is a context that calls a function when the metadata looks at it, as that does before each transaction.
type asked struct {
	context.Context
	then func()
}

func (a asked) Err() error {
	a.then()
	return a.Context.Err()
}

func TestWritesGetNamesWhileTheLeasesAreRenewed(t *testing.T) {
	store, err := metadata.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "metadata.db"), time.Now)
	require.NoError(t, err)
	defer store.Close()
	r := &reservations{metadata: store, life: lease, free: map[string][]string{}, taken: map[metadata.Stray]bool{}}
	_, err = r.take(t.Context(), "a")
	require.NoError(t, err)

	require.NoError(t, r.hold(asked{t.Context(), func() {
		require.True(t, r.mu.TryLock(), "a write would wait")
		r.mu.Unlock()
		_, err := r.take(t.Context(), "a")
		require.NoError(t, err)
	}}))
	require.Len(t, r.taken, 2)
	require.Len(t, r.free["a"], reserveBatch-2)
}
