package keys_test

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/keys"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

func builtin() auth.StaticKeys {
	return auth.StaticKeys{{AccessKey: "user", SecretKey: "user-secret"}, {AccessKey: "service", SecretKey: "service-secret", Role: auth.Service}}
}

func openStore(t *testing.T) *metadata.Store {
	store, err := metadata.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "db"), time.Now)
	require.NoError(t, err)
	return store
}

func open(t *testing.T) *keys.Keys {
	store := openStore(t)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return keys.New(store, builtin())
}

// requireShared checks that what one gateway does to a key holds on another at once.
func requireShared(t *testing.T, one, other *keys.Keys) {
	created, err := one.Create(t.Context(), schemas.KeySpec{Name: "é", ReadOnly: true, Buckets: []string{"videos", "photos", "videos"}})
	require.NoError(t, err)
	key, found, err := other.Lookup(t.Context(), created.AccessKey)
	require.NoError(t, err)
	require.True(t, found)
	require.Equal(t, auth.Key{AccessKey: created.AccessKey, SecretKey: created.SecretKey, ReadOnly: true, Buckets: []string{"photos", "videos"}}, key)
	require.NotContains(t, fmt.Sprintf("%v %+v", created, key), created.SecretKey)

	deleted, err := one.Delete(t.Context(), created.AccessKey)
	require.NoError(t, err)
	require.Equal(t, created.Key, deleted)
	for _, gone := range []string{created.AccessKey, created.SecretKey, strings.Repeat("\x00", 20), strings.Repeat("\xff", 20)} {
		_, found, err = other.Lookup(t.Context(), gone)
		require.NoError(t, err)
		require.False(t, found)
		_, err = other.Delete(t.Context(), gone)
		require.Equal(t, schemas.Missing, schemas.ClassOf(err))
		require.NotContains(t, err.Error(), gone)
	}
}

func TestKeyWorksFromItsCreationUntilItsDeletion(t *testing.T) {
	store := openStore(t)
	defer store.Close()
	requireShared(t, keys.New(store, builtin()), keys.New(store, builtin()))
}

func TestLostDatabaseLeavesTheBuiltInKeysAndCallsNoOtherUnknown(t *testing.T) {
	store := openStore(t)
	all := keys.New(store, builtin())
	created, err := all.Create(t.Context(), schemas.KeySpec{Name: "a"})
	require.NoError(t, err)
	require.NoError(t, store.Close())

	key, found, err := all.Lookup(t.Context(), "service")
	require.NoError(t, err)
	require.True(t, found)
	require.Equal(t, auth.Service, key.Role)
	_, _, err = all.Lookup(t.Context(), created.AccessKey)
	require.Error(t, err)
}

func TestListingHasEveryKeyOnceAndNoSecret(t *testing.T) {
	all := open(t)
	created := make([]schemas.CreatedKey, 501)
	var creating errgroup.Group
	for i := range created {
		creating.Go(func() (err error) {
			created[i], err = all.Create(t.Context(), schemas.KeySpec{Name: "same", Service: i%2 == 0})
			return err
		})
	}
	require.NoError(t, creating.Wait())
	slices.SortFunc(created, func(a, b schemas.CreatedKey) int { return strings.Compare(a.AccessKey, b.AccessKey) })

	first, err := all.List(t.Context(), "")
	require.NoError(t, err)
	last, err := all.List(t.Context(), first.NextMarker)
	require.NoError(t, err)
	require.Empty(t, last.NextMarker)
	listed := slices.Concat(first.Keys, last.Keys)
	text, err := json.Marshal(listed)
	require.NoError(t, err)
	require.NotContains(t, string(text), "-secret")
	require.NotContains(t, string(text), created[0].SecretKey)
	want := []schemas.Key{{AccessKey: "user", BuiltIn: true}, {AccessKey: "service", BuiltIn: true, KeySpec: schemas.KeySpec{Service: true}}}
	for _, key := range created {
		want = append(want, key.Key)
	}
	require.Equal(t, want, listed)
}

func TestBadSpecIsRefusedWithItsCauseAndMakesNoKey(t *testing.T) {
	all := open(t)
	for cause, spec := range map[string]schemas.KeySpec{
		"needs a name":       {Name: " "},
		"1 to 64":            {Name: strings.Repeat("a", 65)},
		"printable":          {Name: "a\x1b[2J"},
		"UTF-8":              {Name: "\xff"},
		"service key":        {Name: "a", Service: true, ReadOnly: true},
		"limited to buckets": {Name: "a", Service: true, Buckets: []string{"photos"}},
		"is empty":           {Name: "a", Buckets: []string{}},
		"at most 100":        {Name: "a", Buckets: slices.Repeat([]string{"photos"}, 101)},
		"3 to 63":            {Name: "a", Buckets: []string{"photos", ""}},
		`"logs-*"`:           {Name: "a", Buckets: []string{"logs-*"}},
	} {
		_, err := all.Create(t.Context(), spec)
		require.ErrorContains(t, err, cause)
		require.Equal(t, schemas.Refused, schemas.ClassOf(err))
	}
	page, err := all.List(t.Context(), "")
	require.NoError(t, err)
	require.Len(t, page.Keys, len(builtin()))
}
