//go:build integration

package cluster_test

import (
	"fmt"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/cluster"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// holdWorkAtCeph returns once new work is on its way to Ceph, and what lets it arrive. A process that
// is killed in between never learns that it did.
func (s *scenario) holdWorkAtCeph(t *testing.T) (release func()) {
	gate := proxy.NewGate()
	t.Cleanup(gate.Open)
	s.cephSite.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Put, Prefix: s.name + "/probe/"}, Fault: gate.Hold})
	s.probe(t, 0)
	eventually(t, func(c *assert.CollectT) { require.GreaterOrEqual(c, gate.Arrived(), probeKeys) })
	return gate.Open
}

func TestKilledGatewayLosesNothing(t *testing.T) {
	s := begin(t, "")
	s.startLoad(t)
	release := s.holdWorkAtCeph(t)
	s.Gateways[0].Kill()
	release()
	s.flows(t, "one gateway was killed", 1, allSites()...)

	s.Gateways[1].Kill()
	awaitMissing(t, "gateway", s.Processors...)
	require.NoError(t, s.Gateways[0].Launch())
	s.flows(t, "both gateways were killed and one was started", 0, allSites()...)
	require.NoError(t, s.Start(t.Context()))
	s.converges(t)
}

// leader returns the populator that publishes, once exactly one does, and the other.
func (s *scenario) leader(t *testing.T) (leader, standby *cluster.Member) {
	t.Helper()
	eventually(t, func(c *assert.CollectT) {
		leader, standby = nil, nil
		for _, populator := range s.Populators {
			leading, err := populator.Metric(t.Context(), "afterbeat_populator_leading")
			require.NoError(c, err)
			if leading == 1 {
				leader = populator
			} else {
				standby = populator
			}
		}
		require.True(c, leader != nil && standby != nil, "one populator leads, and one stands by")
	})
	return leader, standby
}

func TestStandbyTakesOverFromAKilledPopulator(t *testing.T) {
	s := begin(t, "")
	s.startLoad(t)
	leader, standby := s.leader(t)
	leader.Kill()
	s.flows(t, "the leading populator was killed", 0, allSites()...)

	require.NoError(t, leader.Start(t.Context()))
	successor, _ := s.leader(t)
	require.Equal(t, standby.Name, successor.Name)
	s.converges(t)
}

// busiest returns the processor that has the most keys in hand for Ceph, once they have so many in all.
func (s *scenario) busiest(t *testing.T, total float64) (busiest *cluster.Member) {
	t.Helper()
	eventually(t, func(c *assert.CollectT) {
		var counts []float64
		var sum float64
		for _, processor := range s.Processors {
			keys, err := processor.Metric(t.Context(), `afterbeat_processor_keys{site="ceph"}`)
			require.NoError(c, err)
			counts, sum = append(counts, keys), sum+keys
		}
		require.GreaterOrEqual(c, sum, total)
		busiest = s.Processors[slices.Index(counts, slices.Max(counts))]
	})
	return busiest
}

// awaitEqualShares returns once each processor holds a third of each site's twelve partitions.
func (s *scenario) awaitEqualShares(t *testing.T) {
	t.Helper()
	for _, site := range allSites() {
		for _, processor := range s.Processors {
			eventually(t, func(c *assert.CollectT) {
				held, err := processor.Metric(t.Context(), fmt.Sprintf("afterbeat_processor_partitions{site=%q}", site))
				require.NoError(c, err)
				require.EqualValues(c, 4, held)
			})
		}
	}
}

func TestKilledProcessorsWorkPassesToTheOthers(t *testing.T) {
	s := begin(t, "")
	s.startLoad(t)
	s.awaitEqualShares(t)
	release := s.holdWorkAtCeph(t)
	victim := s.busiest(t, probeKeys)
	victim.Kill()
	release()
	s.flows(t, "a processor was killed", 0, allSites()...)
	require.Len(t, s.clouds.Ceph.List(t, s.name+"/probe/"), 2*probeKeys, "what had arrived unconfirmed is not sent again")

	require.NoError(t, victim.Launch())
	s.flows(t, "the processor was started again", 1, allSites()...)
	s.converges(t)
}

func TestThawedProcessorPutsNoOldVersionOnTop(t *testing.T) {
	s := begin(t, "")
	s.awaitEqualShares(t)
	// A gateway's first write reads the home's marker, which must not be held with the reads below.
	for gateway := range s.Gateways {
		s.put(t, gateway, "first", bucket.Random(1))
	}
	s.converges(t)
	// Every task is stopped while it reads its first version. The bytes then wait in the frozen
	// processor's sockets, ready to be sent on when it thaws.
	reads := proxy.NewGate()
	defer reads.Open()
	s.cephHome.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Get}, Fault: reads.Hold})
	old := s.probe(t, 0)
	eventually(t, func(c *assert.CollectT) { require.GreaterOrEqual(c, reads.Arrived(), probeKeys*len(allSites())) })
	frozen := s.busiest(t, probeKeys)
	require.NoError(t, frozen.Signal(syscall.SIGSTOP))
	defer func() { require.NoError(t, frozen.Signal(syscall.SIGCONT)) }()
	reads.Open()

	s.startLoad(t)
	var want []string
	for _, version := range bucket.ByKey(old) {
		want = append(want, version.ID, s.put(t, 1, version.Key, bucket.Random(100)).ID)
	}
	s.flows(t, "a processor froze", 0, allSites()...)
	s.converges(t)

	// The processor ends its old tasks before it joins again, and until then the others hold six each.
	require.NoError(t, frozen.Signal(syscall.SIGCONT))
	s.awaitEqualShares(t)
	var got []string
	for _, version := range s.clouds.Ceph.Contents(t, s.name+"/probe/") {
		if slices.ContainsFunc(old, func(first bucket.Version) bool { return s.name+"/"+first.Key == version.Key }) {
			got = append(got, version.Metadata["scal-version-id"])
		}
	}
	require.Equal(t, want, got, "each key has its two versions, in order")
	s.flows(t, "the processor thawed", 1, allSites()...)
	s.converges(t)
}

// A machine that hangs closes no connection, so its locks and requests have to time out.
func TestFrozenGatewayAndLeadingPopulatorAreWorkedAround(t *testing.T) {
	s := begin(t, "")
	s.startLoad(t)
	leader, standby := s.leader(t)
	release := s.holdWorkAtCeph(t)
	func() {
		for _, member := range []*cluster.Member{s.Gateways[0], leader} {
			require.NoError(t, member.Signal(syscall.SIGSTOP))
			defer func() { require.NoError(t, member.Signal(syscall.SIGCONT)) }()
		}
		release()
		defer logTime(t, "a gateway and the leading populator froze")()
		var newer []bucket.Version
		for _, version := range s.acked.all() {
			newer = append(newer, s.put(t, 1, version.Key, bucket.Random(100)))
		}
		s.awaitCompleted(t, 1, newer, "ceph", "google")
	}()
	s.awaitWrites(t, 2*writers)
	successor, _ := s.leader(t)
	require.Equal(t, standby.Name, successor.Name)
	s.converges(t)
}
