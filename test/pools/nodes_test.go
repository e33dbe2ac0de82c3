//go:build integration

package pools

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/harness"
)

// fleet is a rig whose pool is filled by admitting node processes.
type fleet struct {
	*rig
	keys  []string
	nodes []*node
}

// node is a process, and the folder that it serves.
type node struct {
	*harness.Node
	*location
	zone string
}

// beginFleet starts a node for each zone that is named, then a server, and admits them.
func beginFleet(t *testing.T, settings string, zones ...string) *fleet {
	t.Parallel()
	f := &fleet{rig: &rig{t: t, pool: "main"}, keys: []string{
		"AFTERBEAT_GOSSIP_KEY=" + rand.Text(), "AFTERBEAT_SERVICE_ACCESS_KEY=service", "AFTERBEAT_SERVICE_SECRET_KEY=" + rand.Text(),
	}}
	for _, zone := range zones {
		f.start(zone)
	}
	f.up("pools: {main: {nodes: true, healInterval: 1s, "+settings+"}}", append(f.gossip(), "AFTERBEAT_IDLE_TIMEOUT=1h")...)
	for _, n := range f.nodes {
		f.admit(n)
	}
	require.NoError(t, f.through[0].TryCreate(t.Context(), f.pool))
	return f
}

// gossip returns the settings by which a process joins the first node, which no test stops.
func (f *fleet) gossip() []string {
	if len(f.nodes) == 0 {
		return f.keys
	}
	return append(slices.Clip(f.keys), "AFTERBEAT_GOSSIP_JOIN="+f.nodes[0].Gossip)
}

func (f *fleet) start(zone string) *node {
	name := fmt.Sprint("n", len(f.nodes)+1)
	process := harness.NewNode(suite.Binary, f.t.TempDir(), name, append(f.gossip(), "AFTERBEAT_ZONE="+zone)...)
	f.t.Cleanup(process.Kill)
	require.NoError(f.t, process.Start(f.t.Context()))
	n := &node{Node: process, zone: zone, location: &location{
		name: name,
		list: func(context.Context) ([]string, error) {
			return filepath.Glob(filepath.Join(process.BlobsPath(), "??", "*"))
		},
		read: func(_ context.Context, path string) ([]byte, error) { return os.ReadFile(path) },
	}}
	f.nodes = append(f.nodes, n)
	return n
}

func (f *fleet) awaitNode(n *node, health schemas.NodeHealth) {
	f.t.Helper()
	f.eventually(func(c *assert.CollectT) {
		client := f.admin()
		defer client.Close()
		list, err := client.Nodes(f.t.Context())
		require.NoError(c, err)
		require.True(c, slices.ContainsFunc(list.Nodes, func(seen schemas.Node) bool { return seen.Node == n.name && seen.Health == health }), "%+v", list)
	})
}

// admit returns once the rebalance that follows has ended well.
func (f *fleet) admit(n *node) {
	f.t.Helper()
	f.awaitNode(n, schemas.NodeUp)
	f.locations = append(f.locations, n.location)
	f.run(clean, "location", "admit", n.name, "--pool", f.pool)
}

// forget leaves a node out of the census.
func (f *fleet) forget(n *node) {
	f.locations = slices.DeleteFunc(f.locations, func(l *location) bool { return l == n.location })
}

// awaitAtLeast returns once each blob is on so many of the census's nodes, in so many zones.
func (f *fleet) awaitAtLeast(copies, zones int) {
	f.t.Helper()
	f.eventually(func(c *assert.CollectT) {
		require.Zero(c, f.status(c).Under)
		for blob, holders := range f.census(c) {
			in := map[string]bool{}
			for _, n := range f.nodes {
				if slices.Contains(holders, n.name) {
					in[n.zone] = true
				}
			}
			if !strings.HasPrefix(blob, unwanted) {
				require.GreaterOrEqual(c, len(slices.Compact(holders)), copies, "the nodes of %s", blob)
				require.GreaterOrEqual(c, len(in), zones, "the zones of %s, on %v", blob, holders)
			}
		}
	})
}

func TestFourNodesLoseNoWriteAndFailNoReadWhileOneIsKilledOneAddedAndOneDrained(t *testing.T) {
	f := beginFleet(t, "factor: 3, writeQuorum: 2, unhealthyThreshold: 2s, dontCleanupTime: 0", "a", "a", "b", "b")
	killed, drained := f.nodes[3], f.nodes[1]
	f.seed("old/", 40)
	f.putInParts("large")
	f.awaitAtLeast(3, 2)
	loads := []*load{f.startReads(), f.startWrites("x/"), f.startWrites("y/")}
	loads[1].await(2)

	// Its disk goes with it, so that nothing can be owed to what it had.
	killed.Kill()
	f.forget(killed)
	require.NoError(t, os.RemoveAll(killed.BlobsPath()))
	loads[1].await(3)
	f.awaitNode(killed, schemas.NodeFailed)
	f.eventually(func(c *assert.CollectT) { require.False(c, f.statusOf(c, killed.name).Counted) })
	version := f.status(t).MapVersion
	added := f.start("b")
	f.awaitNode(added, schemas.NodeUp)
	require.Equal(t, version, f.status(t).MapVersion, "gossip alone changes no map")

	f.run(clean, "location", "remove", killed.name)
	f.admit(added)
	f.run(badConfig, "location", "remove", drained.name)
	f.run(clean, "location", "drain", drained.name, "--detach")
	f.eventually(func(c *assert.CollectT) { require.True(c, f.statusOf(c, drained.name).SafeToRemove) })
	f.run(clean, "location", "remove", drained.name)
	require.NoError(t, drained.Stop())
	f.forget(drained)
	loads[1].await(3)

	for _, l := range loads {
		l.stop()
	}
	f.awaitAtLeast(3, 2)
	f.requireServed()
	t.Logf("%d reads and %d writes, each read back at once", loads[0].rounds.Load(), loads[1].rounds.Load()+loads[2].rounds.Load())

	require.NoError(t, f.server.Stop())
	require.NoError(t, f.server.Restart(t.Context()))
	var members []string
	for _, l := range f.status(t).Locations {
		if l.Member {
			members = append(members, l.Location)
		}
	}
	require.Equal(t, []string{"n1", "n3", "n5"}, members, "the metadata remembers")
	f.requireServed()
}

func TestRebalanceAndCleanupPassNoBytesThroughTheGatewayAndGoRoundARottenSource(t *testing.T) {
	const objects, size = 12, 2 * mib
	f := beginFleet(t, "factor: 2, writeQuorum: 2, dontCleanupTime: 0", "a", "b")
	for i := range objects {
		f.put(fmt.Sprint(i), size)
	}
	// Under up, the gateway and the processor are this one process.
	before, err := f.server.BytesRead()
	require.NoError(t, err)
	added := f.start("a")
	f.admit(added)
	f.job(clean, "cleanup")
	after, err := f.server.BytesRead()
	require.NoError(t, err)
	moved := f.awaitFactor(2).on(added.location)
	require.GreaterOrEqual(t, len(moved), 3)
	require.Less(t, after-before, int64(len(moved)*size*2/3), "%d blobs have moved, and each has had its owners checked", len(moved))
	t.Logf("%d MiB moved, and the server read %d KiB", len(moved)*size/mib, (after-before)/kib)

	// The source in the target's own zone is the one that is asked first.
	f.rot(f.pathOf(added.location, moved[0]))
	f.run(clean, "location", "drain", added.name)
	f.forget(added)
	f.awaitAtLeast(2, 2)
	metrics, err := harness.Get(t.Context(), f.nodes[0].Admin+"/metrics")
	require.NoError(t, err)
	require.Contains(t, string(metrics), `afterbeat_node_requests_total{code="SourceDamaged",operation="pull"} 1`)
	require.Contains(t, string(metrics), fmt.Sprintf(`afterbeat_node_requests_total{code="OK",operation="pull"} %d`, len(moved)))
}

func TestFrozenNodeHoldsUpNoReadAndAWriteShortOfItsQuorumIsRefused(t *testing.T) {
	f := beginFleet(t, "factor: 3, writeQuorum: 2", "a", "b", "c")
	f.seed("old/", 10)
	f.awaitFactor(3)

	// A frozen process keeps its connections open, so only gossip and pings can end the wait for it.
	frozen, killed := f.nodes[1], f.nodes[2]
	require.NoError(t, frozen.Signal(syscall.SIGSTOP))
	f.seed("new/", 10)
	f.requireServed()

	killed.Kill()
	f.requireRefused(http.StatusServiceUnavailable, f.tryPut("short", small))
	f.requireServed()

	require.NoError(t, frozen.Signal(syscall.SIGCONT))
	was := killed.URL
	require.NoError(t, killed.Start(t.Context()))
	require.NotEqual(t, was, killed.URL)
	f.awaitAtLeast(3, 3)
	_, err := get(t.Context(), f.gateway(), "short")
	f.requireRefused(http.StatusNotFound, err)
	require.Zero(t, f.status(t).Lost)
}
