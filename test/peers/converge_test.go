package peers

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// scribble makes random writes, deletes, removals and tag edits of a few keys, and returns what it wrote and removed.
func scribble(t *testing.T, p *servertest.Peer, random *rand.Rand, count int) (written, removed []string) {
	for range count {
		key := fmt.Sprint("key-", random.IntN(3))
		var some bucket.Version
		if there := p.Backup.List(t, key); len(there) > 0 {
			some = there[random.IntN(len(there))]
		}
		switch choice := random.IntN(6); {
		case choice == 0:
			written = append(written, p.Backup.Delete(t, key).ID)
		case choice == 1 && some.ID != "":
			p.Backup.Remove(t, some)
			removed = append(removed, some.ID)
		case choice <= 3 && some.ID != "" && !some.Marker:
			p.Backup.Retag(t, some, map[string]string{"by": p.Name, "n": fmt.Sprint(random.Int())})
		default:
			written = append(written, p.Backup.Put(t, key, bucket.Random(20)).ID)
		}
	}
	return written, removed
}

func TestPeersThatWereCutApartAgreeAndFallSilent(t *testing.T) {
	t.Parallel()
	skews := map[string]time.Duration{"rome": 4 * time.Minute, "paris": -4 * time.Minute}
	mesh := servertest.StartMesh(t, func(name string, options *server.Options) {
		comparingOften(name, options)
		options.Now = func() time.Time { return time.Now().Add(skews[name]) }
	}, "rome", "paris")
	mesh.Join(t)
	shared := mesh[0].Backup.Put(t, "key-0", bucket.Random(10))
	converge(t, mesh...)
	later := mesh[1].Backup.Put(t, "key-0", bucket.Random(10))
	require.Greater(t, later.ID, shared.ID, "a write follows what its peer has seen, whatever the clocks say")

	seed := rand.Uint64()
	t.Log("seed", seed)
	random, expected := rand.New(rand.NewPCG(seed, 0)), map[string]bool{shared.ID: true, later.ID: true}
	for range 2 {
		mesh.Cut(mesh[0])
		for _, p := range mesh {
			written, removed := scribble(t, p, random, 25)
			for _, id := range written {
				expected[id] = true
			}
			for _, id := range removed {
				delete(expected, id)
			}
		}
		mesh.Rejoin(t)
		converge(t, mesh...)
	}
	found := map[string]bool{}
	for _, v := range mesh[0].Backup.List(t, "") {
		found[v.ID] = true
	}
	require.Equal(t, expected, found)

	// Only the digests and their confirmations go on.
	awaitComparisons(t, mesh...)
	before := []int{sent(mesh[0].To["paris"]), sent(mesh[1].To["rome"])}
	var offers atomic.Int64
	for _, link := range []*proxy.Proxy{mesh[0].To["paris"], mesh[1].To["rome"]} {
		link.Inject(proxy.Rule{Fault: counting("offer", &offers)})
	}
	awaitComparisons(t, mesh...)
	require.Equal(t, before, []int{sent(mesh[0].To["paris"]), sent(mesh[1].To["rome"])})
	require.Zero(t, offers.Load())
}

func TestEachVersionCrossesEachLinkOfAMeshOnce(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, nil, "rome", "paris", "oslo")
	mesh.Join(t)
	awaitFirstComparison(t, mesh...)
	for _, p := range mesh {
		for i := range 5 {
			p.Backup.Put(t, fmt.Sprint("key-", i), bucket.Random(10))
		}
	}
	converge(t, mesh...)
	for _, p := range mesh {
		for name, link := range p.To {
			require.Equal(t, 5, sent(link), "from %s to %s", p.Name, name)
		}
	}
}

func TestARingCarriesEachChangeRoundAndNoFurther(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, nil, "rome", "paris", "oslo")
	for i, p := range mesh {
		p.Backup.Replicate(t, bucket.Rule{Sites: mesh[(i+1)%3].Name})
	}
	awaitFirstComparison(t, mesh...)
	v := mesh[0].Backup.Put(t, "key", bucket.Random(10))
	converge(t, mesh...)
	mesh[1].Backup.Remove(t, v)
	converge(t, mesh...)
	require.Empty(t, mesh[0].Backup.List(t, ""))
	for i, p := range mesh {
		require.Equal(t, 2, sent(p.To[mesh[(i+1)%3].Name]), p.Name)
	}
}

func TestAPeerAwayForLongerThanTheTombstoneDelayRevivesNothing(t *testing.T) {
	t.Parallel()
	var ahead atomic.Int64
	mesh := servertest.StartMesh(t, func(name string, options *server.Options) {
		comparingOften(name, options)
		options.Now = func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	}, "rome", "paris", "oslo")
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	// Oslo only sends, so nothing tells it of a removal, and it goes on offering the version.
	rome.Backup.Replicate(t, bucket.Rule{Sites: "paris"})
	paris.Backup.Replicate(t, bucket.Rule{Sites: "rome"})
	oslo.Backup.Replicate(t, bucket.Rule{Sites: "rome"})
	fromOslo := oslo.Backup.Put(t, "from oslo", bucket.Random(10))
	converge(t, mesh...)
	own := rome.Backup.Put(t, "own", bucket.Random(10))
	converge(t, rome, paris)

	mesh.Cut(paris)
	mesh.Cut(oslo)
	rome.Backup.Remove(t, fromOslo)
	rome.Backup.Remove(t, own)
	ahead.Store(int64(72 * time.Hour))
	require.Equal(t, 2, tombstonesAfterCollection(t, rome))

	mesh.Rejoin(t)
	converge(t, rome, paris)
	ahead.Store(int64(144 * time.Hour))
	awaitComparisons(t, mesh...)
	require.Equal(t, 1, tombstonesAfterCollection(t, rome), "the one whose version Oslo still has stays")
	awaitComparisons(t, mesh...)
	require.Empty(t, rome.Backup.List(t, ""))
	require.Empty(t, paris.Backup.List(t, ""))
	require.Len(t, oslo.Backup.List(t, ""), 1, "a removal does not travel against a rule")
	require.Equal(t, "DISCARDED", oslo.Backup.Head(t, fromOslo).Metadata["rome-replication-status"])
}

func TestTheComparisonRefillsAPeerThatHasLostEverything(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, nil, "rome", "paris")
	rome, paris := mesh[0], mesh[1]
	// One key spans two ranges, and its versions are from before the rule.
	for range 520 {
		rome.Backup.Delete(t, "many")
	}
	paris.Backup.Put(t, "from paris", bucket.Random(100<<10))
	mesh.Join(t)
	converge(t, mesh...)

	require.NoError(t, paris.Close())
	require.NoError(t, os.RemoveAll(paris.Options.Settings.DataDir))
	paris.Start(t, paris.Options)
	rome.Backup.Put(t, "before its bucket", bucket.Random(10))
	failures(t, rome, 1)
	paris.Backup.CreateVersioned(t)
	gate := proxy.NewGate()
	rome.To["paris"].Inject(proxy.Rule{Match: proxy.Match{Prefix: "backbeat/peerbucket/"}, Fault: gate.Hold})
	rome.Backup.Put(t, "what shows that it is another", bucket.Random(10))
	rome.Await(t, func(overview schemas.Overview) bool {
		return len(backlog.Uncompared(overview)) == 1 && len(overview.Sites[0].RecoveryPoint.Unfilled) == 1
	})
	gate.Open()
	rome.Await(t, done)
	require.Len(t, paris.Backup.List(t, ""), 523)
	converge(t, mesh...)
}

func done(overview schemas.Overview) bool {
	return backlog.Judge(overview) == backlog.Done
}

func TestARuleThatIsPutBackBringsWhatWasWrittenWithoutIt(t *testing.T) {
	t.Parallel()
	rome, paris := oneWay(t, nil)
	awaitFirstComparison(t, rome)
	rome.Backup.Replicate(t, bucket.Rule{Sites: "paris", Disabled: true})
	rome.Backup.Put(t, "key", bucket.Random(10))
	rome.Backup.Replicate(t, bucket.Rule{Sites: "paris"})
	rome.Await(t, done)
	require.Len(t, paris.Backup.List(t, ""), 1)
}

func TestARuleThatWasNarrowForAWhileRevivesNothingAndTellsOfNoOtherKey(t *testing.T) {
	t.Parallel()
	var ahead atomic.Int64
	rome, paris := oneWay(t, func(name string, options *server.Options) {
		comparingOften(name, options)
		options.Now = func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) }
	})
	v := rome.Backup.Put(t, "a/key", bucket.Random(10))
	converge(t, rome, paris)
	rome.Backup.Replicate(t, bucket.Rule{Sites: "paris", Prefix: "b/"})
	paris.Backup.Remove(t, v)
	rome.To["paris"].Inject(proxy.Rule{Fault: func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		body, _ := io.ReadAll(r.Body)
		assert.NotContains(t, string(body), "private")
		r.Body = io.NopCloser(bytes.NewReader(body))
		forward(w, r)
	}})
	rome.Backup.Remove(t, rome.Backup.Put(t, "private", bucket.Random(10)))
	private := rome.Backup.Put(t, "private", bucket.Random(10))
	ahead.Store(int64(72 * time.Hour))
	awaitComparisons(t, rome)
	require.Equal(t, 1, tombstonesAfterCollection(t, paris))

	rome.To["paris"].Heal()
	rome.Backup.Replicate(t, bucket.Rule{Sites: "paris"})
	rome.Await(t, done)
	require.Equal(t, []bucket.Version{{Key: "private", ID: private.ID}}, paris.Backup.List(t, ""))
}

func TestTheComparisonBringsBackWhatABackupOfTheMetadataLacks(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, comparingOften, "rome", "paris")
	rome, paris := mesh[0], mesh[1]
	mesh.Join(t)
	retagged, removed := rome.Backup.Put(t, "retagged", bucket.Random(10)), rome.Backup.Put(t, "removed", bucket.Random(10))
	converge(t, mesh...)
	folder, backup := paris.Options.Settings.DataDir, t.TempDir()
	require.NoError(t, paris.Close())
	require.NoError(t, os.CopyFS(backup, os.DirFS(folder)))
	paris.Start(t, paris.Options)

	rome.Backup.Retag(t, retagged, map[string]string{"a": "b"})
	rome.Backup.Remove(t, removed)
	paris.Backup.Put(t, "its own", bucket.Random(10))
	converge(t, mesh...)
	expected := contents(t, rome)
	require.NoError(t, paris.Close())
	require.NoError(t, os.RemoveAll(folder))
	require.NoError(t, os.Rename(backup, folder))
	paris.Start(t, paris.Options)
	awaitComparisons(t, mesh...)
	converge(t, mesh...)
	require.Equal(t, expected, contents(t, paris))
}
