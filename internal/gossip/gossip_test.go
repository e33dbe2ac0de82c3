package gossip

import (
	"net/netip"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
)

const key, nextKey = "the key of these tests", "the key that follows it"

func start(t *testing.T, keys []string, seeds ...*Member) *Member {
	options := Options{Keys: keys, Listen: netip.MustParseAddrPort("127.0.0.1:0"), Log: zerolog.Nop()}
	for _, seed := range seeds {
		options.Seeds = append(options.Seeds, seed.Address())
	}
	member, err := Start(options)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, member.list.Shutdown()) })
	return member
}

func TestOnlyThoseWithTheKeyHearOrAreHeard(t *testing.T) {
	t.Parallel()
	_, err := Start(Options{Keys: []string{""}, Listen: netip.MustParseAddrPort("127.0.0.1:0")})
	require.ErrorContains(t, err, "without a key")

	seed := start(t, []string{key, nextKey})
	require.NoError(t, seed.Announce(Node{Name: "n1"}))
	outsider := start(t, []string{"some other key"}, seed)
	require.NoError(t, outsider.Announce(Node{Name: "n2"}))
	require.ErrorContains(t, outsider.Joined(t.Context()), "another gossip key")
	require.Equal(t, []string{"n2"}, outsider.Names())
	require.Equal(t, []string{"n1"}, seed.Names())

	rotated := start(t, []string{nextKey, key}, seed)
	require.NoError(t, rotated.Joined(t.Context()))
	require.Equal(t, []string{"n1"}, rotated.Names(), "and one that has announced nothing is no node")
}

func TestNodeThatLeavesIsKeptAsFailedUntilItIsBackAtAnyAddress(t *testing.T) {
	t.Parallel()
	watcher := start(t, []string{key})
	await := func(url string, failed bool) {
		t.Helper()
		require.Eventually(t, func() bool {
			runs := watcher.Runs("n1")
			return len(runs) == 1 && runs[0].URL == url && runs[0].Failed == failed
		}, time.Minute, 10*time.Millisecond)
	}
	first := start(t, []string{key}, watcher)
	require.NoError(t, first.Announce(Node{Name: "n1", URL: "first"}))
	await("first", false)
	require.NoError(t, first.Close())
	await("first", true)
	require.NoError(t, start(t, []string{key}, watcher).Announce(Node{Name: "n1", URL: "second"}))
	await("second", false)
}
