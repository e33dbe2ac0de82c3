//go:build integration

package quorum

import (
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func states(t require.TestingT, test *testing.T, p peer) map[string]schemas.MemberState {
	consistency, err := p.Admin.Consistency(test.Context(), p.Backup.Name)
	require.NoError(t, err)
	all := map[string]schemas.MemberState{}
	for _, m := range consistency.Members {
		all[m.Site] = m.State
	}
	return all
}

// preferRome puts rome in a member's own zone.
func preferRome(options *server.Options) {
	options.Settings.Zone = "south"
	for _, site := range options.Config.Peers {
		site.Peer.Zone = map[string]string{"rome": "south"}[site.Name]
	}
}

func TestPeerOfTheSameZoneIsAskedAloneUntilItHangs(t *testing.T) {
	t.Parallel()
	mesh := start(t, func(_ string, options *server.Options) { preferRome(options) })
	rome, paris := mesh[0], mesh[1]
	v := rome.Backup.Put(t, "k", bucket.Random(10))
	rome.Await(t, servertest.Settled)
	var near, far atomic.Int64
	setFault(paris.To["rome"], on("survey", counting(&near, false)))
	setFault(paris.To["oslo"], on("survey", counting(&far, false)))
	servertest.Eventually(t, func(c *assert.CollectT) { // a busy machine may make one slow enough for the other to be asked
		near.Store(0)
		far.Store(0)
		requireCurrent(t, paris, v)
		require.Equal(c, [2]int64{1, 0}, [2]int64{near.Load(), far.Load()})
	})

	gate := proxy.NewGate()
	defer gate.Open()
	setFault(paris.To["rome"], gate.Hold)
	requireCurrent(t, paris, v)
	requireCurrent(t, paris, paris.Backup.Put(t, "k", bucket.Random(10)))
	requireCurrent(t, paris, paris.Backup.Put(t, "k", bucket.Random(large)))

	setFault(paris.To["oslo"], gate.Hold)
	_, err := get(t.Context(), paris.Backup, "k", "")
	requireStatus(t, http.StatusServiceUnavailable, err)
}

func TestSmallVersionThatAPeerLacksComesWithTheAnswer(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	connect(mesh, rome, paris)
	v := rome.Backup.Put(t, "k", bucket.Random(schemas.MaxInlineBytes))
	connect(mesh)
	setFault(oslo.To["paris"], on("fetch", proxy.Reset).Then(on("getpart", proxy.Reset)).Then(on("", proxy.Reset)))
	requireCurrent(t, oslo, v)
	require.True(t, holds(t, oslo, v))
}

func TestOnlyMembersThatAgreeCount(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, nil, "rome", "paris", "oslo", "bern")
	rome, paris, oslo, ctx := mesh[0], mesh[1], mesh[2], t.Context()
	refused := func(p peer, cause string) {
		t.Helper()
		servertest.Eventually(t, func(c *assert.CollectT) {
			require.ErrorContains(c, p.Admin.SetConsistency(ctx, "backup", schemas.Quorum), cause)
		})
	}
	var pings atomic.Int64
	setFault(rome.To["paris"], on("stand", counting(&pings, false)).Then(on("survey", counting(&pings, false))))
	rome.Backup.Replicate(t, bucket.Rule{Sites: "paris,oslo"})
	before := rome.Backup.Put(t, "before", bucket.Random(10))
	requireCurrent(t, rome, before)
	rome.Await(t, servertest.Settled)
	require.Zero(t, pings.Load(), "calls for an eventual bucket")

	refused(paris, "at least 2 peers")
	paris.Backup.Replicate(t, bucket.Rule{Sites: "rome,oslo", Prefix: "logs/"})
	refused(paris, "has a filter")
	paris.Backup.Replicate(t, bucket.Rule{Sites: "rome,oslo"})
	oslo.Backup.Replicate(t, bucket.Rule{Sites: "rome,bern"})
	refused(rome, `"oslo" does not agree`)
	oslo.Backup.Replicate(t, bucket.Rule{Sites: "rome,paris"})
	setFault(rome.To["oslo"], proxy.Reset)
	refused(rome, `"oslo" does not:`)
	rome.To["oslo"].Heal()

	choose(t, schemas.Quorum, rome)
	_, err := get(ctx, rome.Backup, "before", "")
	requireStatus(t, http.StatusServiceUnavailable, err)
	choose(t, schemas.Quorum, oslo)
	requireCurrent(t, rome, before)
	require.Equal(t, map[string]schemas.MemberState{"paris": schemas.MemberEventual, "oslo": schemas.MemberAgrees}, states(t, t, rome))

	require.NoError(t, rome.Admin.SetPause(ctx, "oslo", schemas.Pause{Paused: true}))
	_, err = rome.Backup.TryPut(ctx, "k", bucket.Random(1))
	requireStatus(t, http.StatusServiceUnavailable, err)
	require.Equal(t, schemas.MemberPaused, states(t, t, rome)["oslo"])
	require.NoError(t, rome.Admin.SetPause(ctx, "oslo", schemas.Pause{}))

	rome.Backup.Replicate(t, bucket.Rule{Sites: "paris"}, bucket.Rule{Sites: "oslo", Priority: 1}, bucket.Rule{Sites: "bern", Priority: 2, Disabled: true})
	require.ErrorContains(t, rome.Backup.TryReplicate(ctx, bucket.Rule{Sites: "paris,bern"}), "would change from oslo, paris to bern, paris")
	require.ErrorContains(t, rome.Backup.TryReplicate(ctx, bucket.Rule{Sites: "paris,oslo", NoMarkers: true}), "keeps delete markers back")
	_, err = rome.Backup.Client.DeleteBucketReplication(ctx, &s3.DeleteBucketReplicationInput{Bucket: &rome.Backup.Name})
	require.ErrorContains(t, err, "has quorum consistency")
	_, err = rome.Backup.Client.DeleteBucket(ctx, &s3.DeleteBucketInput{Bucket: &rome.Backup.Name})
	require.ErrorContains(t, err, "has quorum consistency")

	// oslo leaves for a quorum of its own, and rome, which has not been told, must not count it.
	choose(t, schemas.Eventual, oslo, paris)
	for p, sites := range map[peer]string{oslo: "paris,bern", paris: "oslo,bern", mesh[3]: "oslo,paris"} {
		p.Backup.Replicate(t, bucket.Rule{Sites: sites})
	}
	choose(t, schemas.Quorum, oslo)
	require.Equal(t, schemas.MemberDisagrees, states(t, t, rome)["oslo"])
	_, err = get(ctx, rome.Backup, "before", "")
	requireStatus(t, http.StatusServiceUnavailable, err)
}

// replace starts a member again with nothing but its bucket and its rule.
func replace(t *testing.T, p peer, sites string) {
	require.NoError(t, p.Close())
	options := p.Options
	options.Settings.DataDir = t.TempDir()
	p.Start(t, options)
	p.Backup.CreateVersioned(t)
	p.Backup.Replicate(t, bucket.Rule{Sites: sites})
}

func TestReplacementCausesNoOutageAndRevivesNothing(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	kept, removed := rome.Backup.Put(t, "kept", bucket.Random(10)), rome.Backup.Put(t, "removed", bucket.Random(10))
	rome.Await(t, servertest.Settled)
	connect(mesh, rome, oslo)
	oslo.Backup.Remove(t, removed) // so only rome will be left with the tombstone, and owes it to nobody
	replace(t, oslo, "rome,paris")

	states(t, t, rome) // rome has met the new one, and paris cannot
	connect(mesh, rome, paris)
	requireCurrent(t, rome, kept)
	requireCurrent(t, paris, paris.Backup.Put(t, kept.Key, bucket.Random(10)))

	connect(mesh, mesh...)
	choose(t, schemas.Quorum, oslo)
	connect(mesh, paris, oslo)
	_, err := get(t.Context(), paris.Backup, removed.Key, "")
	requireStatus(t, http.StatusNotFound, err)
}

func TestReplacedMemberCountsOnlyOnceItHasBeenFilled(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	rome, paris, oslo := mesh[0], mesh[1], mesh[2]
	connect(mesh, rome, oslo)
	v := rome.Backup.Put(t, "k", bucket.Random(10))

	replace(t, oslo, "rome,paris")
	connect(mesh, paris, oslo)
	_, err := get(t.Context(), paris.Backup, "k", "")
	requireStatus(t, http.StatusServiceUnavailable, err)

	for _, p := range mesh {
		for _, link := range p.To {
			setFault(link, on("merge", proxy.Reset))
		}
	}
	servertest.Eventually(t, func(c *assert.CollectT) {
		overview, err := rome.Overview(t.Context())
		require.NoError(c, err)
		for _, site := range overview.Sites {
			require.EqualValues(c, 1, site.Pending.Count)
		}
		require.ErrorContains(c, oslo.Admin.SetConsistency(t.Context(), "backup", schemas.Quorum), `"rome" has yet to bring this one up to date`)
	})
	connect(mesh, mesh...)
	choose(t, schemas.Quorum, oslo)
	connect(mesh, paris, oslo)
	requireCurrent(t, paris, v)
}

func TestFiveMembersNeedThree(t *testing.T) {
	t.Parallel()
	mesh := servertest.StartMesh(t, skewed, "rome", "paris", "oslo", "bern", "riga")
	mesh.Join(t)
	choose(t, schemas.Quorum, mesh...)
	connect(mesh, mesh[:3]...)
	small, big := mesh[0].Backup.Put(t, "small", bucket.Random(10)), mesh[0].Backup.Put(t, "large", bucket.Random(large))
	connect(mesh, mesh[2:]...)
	requireCurrent(t, mesh[4], small)
	requireCurrent(t, mesh[4], big)
	require.True(t, holds(t, mesh[3], small))
	connect(mesh, mesh[3:]...)
	_, err := get(t.Context(), mesh[4].Backup, "small", "")
	requireStatus(t, http.StatusServiceUnavailable, err)
}
