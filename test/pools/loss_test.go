//go:build integration

package pools

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/cluster"
	"github.com/afterbeat/afterbeat/test/proxy"
)

const soonHealed = "factor: 2, unhealthyThreshold: 3s, healInterval: 2s"

func TestPoolOfMixedBackendsSurvivesTheLossOfOne(t *testing.T) {
	begin(t, soonHealed+", writeQuorum: 2", disk(t, "disk"), ceph(t), google(t)).survivesALoss()
}

func TestPoolSurvivesTheLossOfABackendWithTwoGatewaysOnPostgreSQLAndKafka(t *testing.T) {
	t.Parallel()
	services, err := cluster.FindServices()
	require.NoError(t, err)
	database, err := services.NewDatabase(t.Context())
	require.NoError(t, err)
	r := &rig{t: t, pool: "main", locations: []*location{disk(t, "disk"), azure(t), ceph(t)}}
	roles, err := cluster.New(cluster.Options{
		Binary: suite.Binary, Parent: suite.Dir, DatabaseURL: database, KafkaBrokers: services.KafkaBrokers, RedisURL: services.RedisURL,
		Config: configOf(r.pool, soonHealed, r.locations), Settings: []string{soonCollected}, Gateways: 2, Populators: 1, Processors: 1,
	})
	require.NoError(t, err)
	t.Cleanup(func() {
		for _, member := range roles.Members() {
			if t.Failed() {
				t.Logf("%s:\n%s", member.Name, member.LogTail())
			}
		}
		require.NoError(t, roles.Close())
	})
	require.NoError(t, roles.Start(t.Context()))
	for _, gateway := range roles.Gateways {
		r.through = append(r.through, bucket.Open(gateway.S3, bucketName))
	}
	r.admin = func() *admin.Client {
		return admin.NewClient(roles.Gateways[1].AdminURL, config.NewSecret(roles.Credentials.AdminToken), nil)
	}
	require.NoError(t, r.through[0].TryCreate(t.Context(), r.pool))
	r.survivesALoss()
}

// survivesALoss takes a pool of a disk and two clouds.
func (r *rig) survivesALoss() {
	t := r.t
	r.seed("key-", 24)
	// Reads prefer the disk, so the large object takes a key that has no copy there.
	seeded := r.awaitFactor(2)
	inClouds := slices.DeleteFunc(slices.Sorted(maps.Keys(seeded)), func(key string) bool { return slices.Contains(seeded[key], r.locations[0].name) })
	r.putInParts(inClouds[0])
	before := r.awaitFactor(2)
	lost := r.serverOfLargeReads()
	t.Logf("%s is stopped, with %d of %d blobs", lost.name, len(before.on(lost)), len(before))

	reads, writes := r.startReads(), r.startWrites("up-")
	writes.await(3)
	if r.status(t).WriteQuorum > 1 {
		lost.Down()
	} else {
		// Until its second copy is made, a write is promised no more than the location that took it.
		writes.stop()
		r.eventually(func(c *assert.CollectT) { require.Zero(c, r.status(c).Under) })
		lost.Down()
		writes = r.startWrites("down-")
	}
	r.putInParts("parts-while-down")
	r.eventually(func(c *assert.CollectT) {
		require.False(c, r.statusOf(c, lost.name).Counted)
		require.Zero(c, r.status(c).Under)
	})
	writes.stop()
	r.eventually(func(c *assert.CollectT) { r.census(c).without(lost).requireFactor(c, 2) })
	require.Equal(t, before.on(lost), r.census(t).under("key-").on(lost))
	r.requireServed()

	writes = r.startWrites("back-")
	require.NoError(t, lost.Up())
	r.eventually(func(c *assert.CollectT) {
		require.Equal(c, schemas.HealthUp, r.statusOf(c, lost.name).Health)
		require.Zero(c, r.status(c).Over)
	})
	writes.stop()
	r.eventually(func(c *assert.CollectT) {
		status, after := r.status(c), r.census(c)
		require.Zero(c, status.Under)
		require.Zero(c, status.Over)
		require.EqualValues(c, len(after), status.Blobs.Count)
		require.Equal(c, before, after.under("key-"))
		after.requireFactor(c, 2)
	})
	reads.stop()
	r.requireServed()
}

// serverOfLargeReads reads every object, and returns the cloud that has served a part in full.
func (r *rig) serverOfLargeReads() *location {
	var server atomic.Pointer[location]
	for _, l := range r.locations[1:] {
		defer l.Heal()
		l.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Get}, Fault: func(w http.ResponseWriter, request *http.Request, forward http.HandlerFunc) {
			if forward(w, request); w.Header().Get("Content-Length") == strconv.Itoa(partSize) {
				server.Store(l)
			}
		}})
	}
	r.requireServed()
	r.eventually(func(c *assert.CollectT) { require.NotNil(c, server.Load()) })
	return server.Load()
}
