package auth

import (
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestKeyCacheStaysBoundedUnderConcurrentUse(t *testing.T) {
	var cache keyCache
	var group sync.WaitGroup
	for worker := range 3 {
		group.Go(func() {
			for i := range maxCachedKeys {
				s := scope{day: strconv.Itoa(worker), region: strconv.Itoa(i)}
				key, _ := cache.get("secret", s)
				cache.put("secret", s, key)
			}
		})
	}
	group.Wait()
	require.NotEmpty(t, cache.keys)
	require.LessOrEqual(t, len(cache.keys), maxCachedKeys)
	for origin := range cache.keys {
		key, cached := cache.get("secret", origin.scope)
		require.True(t, cached)
		require.Equal(t, origin.scope.signingKey("secret"), key)
	}
}
