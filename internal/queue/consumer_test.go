package queue

import (
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"testing"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/afterbeat/afterbeat/internal/queue/broker"
)

const siteGroup = "backbeat-replication-group-s"

// member is a running consumer for site "s", which commits each batch and notes what it saw.
type member struct {
	*Consumer
	stop func()

	mu          sync.Mutex
	values      map[string]int
	partitions  []int
	generations int
}

func startMember(t *testing.T, client *Client) *member {
	m := &member{Consumer: client.Consumer("s"), values: map[string]int{}}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		m.Run(ctx, func(lease context.Context, g *Generation) {
			m.locked(func() { m.partitions, m.generations = g.Partitions(), m.generations+1 })
			for {
				select {
				case batch := <-g.Batches():
					// A commit fails in a rebalance, and the records then come again.
					if g.Commit(lease, map[int]int64{batch.Partition: batch.Next}) == nil {
						m.note(batch)
					}
				case <-lease.Done():
					return
				case <-ctx.Done():
					return
				}
			}
		})
	})
	m.stop = func() { cancel(); running.Wait() }
	t.Cleanup(m.stop)
	return m
}

func (m *member) locked(do func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	do()
}

func (m *member) note(batch Batch) {
	m.locked(func() {
		for _, record := range batch.Records {
			m.values[string(record.Value)]++
		}
	})
}

func (m *member) await(t *testing.T, condition func() bool) {
	t.Helper()
	require.Eventually(t, func() (met bool) {
		m.locked(func() { met = condition() })
		return met
	}, patience, poll)
}

// awaitValues returns the values seen, once there are count different ones.
func (m *member) awaitValues(t *testing.T, count int) (values []string) {
	t.Helper()
	m.await(t, func() bool {
		values = slices.Sorted(maps.Keys(m.values))
		return len(values) >= count
	})
	return values
}

func (m *member) awaitPartitions(t *testing.T, count int) {
	t.Helper()
	m.await(t, func() bool { return len(m.partitions) == count })
}

func TestNewGroupStartsAtTheFirstOffsetAndTheNextMemberAtTheCommit(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{})
	require.Nil(t, r.Publish(t.Context(), numbered("a", 3000)))
	first := startMember(t, r.Client)
	first.awaitValues(t, 3000)
	first.stop()
	require.Empty(t, r.members(t), "the member did not leave")

	require.Nil(t, r.Publish(t.Context(), numbered("b", 2)))
	require.Equal(t, []string{"b0", "b1"}, startMember(t, r.Client).awaitValues(t, 2))
}

func TestCommitInTheMiddleOfARecordBatchRepeatsNothingBeforeIt(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{Partitions: 1})
	require.Nil(t, r.Publish(t.Context(), numbered("a", 4)))
	commitAs(t, r, map[int]int64{0: 2})
	require.Equal(t, []string{"a2", "a3"}, startMember(t, r.Client).awaitValues(t, 2))
}

// commitAs joins the group of site "s" only to commit.
func commitAs(t *testing.T, r rig, offsets map[int]int64) {
	ctx, cancel := context.WithCancel(t.Context())
	r.Consumer("s").Run(ctx, func(lease context.Context, g *Generation) {
		cancel()
		require.NoError(t, g.Commit(lease, offsets))
	})
}

func TestOffsetOutOfRangeRestartsAtTheFirstWithAWarning(t *testing.T) {
	t.Parallel()
	for name, committed := range map[string]int64{"before the first": 1, "past the end": 100} {
		t.Run(name, func(t *testing.T) {
			r := onAnyBroker(t, Options{Partitions: 1})
			require.Nil(t, r.Publish(t.Context(), numbered("a", 5)))
			commitAs(t, r, map[int]int64{0: committed})
			r.deleteEntries(t, 3)
			require.Equal(t, []string{"a3", "a4"}, startMember(t, r.Client).awaitValues(t, 2))
			require.Positive(t, r.log.Count("out of range"))
		})
	}
}

func TestDeletedTopicRaisesAnAlarmAndItsSuccessorIsReadFromTheStart(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{})
	require.Nil(t, r.Publish(t.Context(), numbered("a", 20)))
	m := startMember(t, r.Client)
	m.awaitValues(t, 20)

	r.deleteTopic(t, r.entries())
	require.Eventually(t, func() bool { return m.Ready() != nil }, patience, poll)
	require.Equal(t, 1, r.log.Count("the topic is gone"))
	require.Nil(t, r.Publish(t.Context(), numbered("b", 100)))
	m.awaitValues(t, 120)
	require.NoError(t, m.Ready())
}

func TestNewPartitionsAreTakenUp(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{Partitions: 2})
	require.NoError(t, r.EnsureTopics(t.Context()))
	m := startMember(t, r.Client)
	m.awaitPartitions(t, 2)

	other := otherClient(t, r.Client, kgo.RecordPartitioner(kgo.ManualPartitioner()))
	grow := kmsg.NewPtrCreatePartitionsRequest()
	grow.Topics = []kmsg.CreatePartitionsRequestTopic{{Topic: r.entries(), Count: 5}}
	_, err := grow.RequestWith(t.Context(), other)
	require.NoError(t, err)
	require.NoError(t, other.ProduceSync(t.Context(), &kgo.Record{Topic: r.entries(), Partition: 4, Value: []byte("new")}).FirstErr())
	require.Equal(t, []string{"new"}, m.awaitValues(t, 1))
}

func TestMembersOnSeveralBrokersShareThePartitionsAndBeatToTheCoordinator(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{}, kfake.NumBrokers(3))
	for r.cluster.CoordinatorFor(siteGroup) == 0 {
		r.cluster.RehashCoordinators()
	}
	require.NoError(t, r.EnsureTopics(t.Context()))
	astray := r.cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Heartbeat}, Nodes: []int32{0}, TopLevel: true, Observe: true, Count: -1})
	first, second := startMember(t, r.Client), startMember(t, r.Client)
	first.awaitPartitions(t, 2)
	second.awaitPartitions(t, 2)
	second.stop()
	first.awaitPartitions(t, 4)
	require.Zero(t, astray.Hits())
}

func TestKilledMembersPartitionsPassOnWhenItsSessionRunsOut(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{})
	require.Nil(t, r.Publish(t.Context(), numbered("a", 20)))
	killed := r.Consumer("s")
	require.NotNil(t, killed.joinPatiently(t.Context()))
	killed.link.reset()
	heir := startMember(t, r.Client)
	require.Eventually(t, func() (flowing bool) {
		heir.locked(func() { flowing = len(heir.values) == 20 })
		return flowing
	}, recovery, poll)
}

func TestThreeMembersShareEvenlyAndNoneKeepsReadingAPartitionThatItLost(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{Partitions: 12})
	require.NoError(t, r.EnsureTopics(t.Context()))
	members := []*member{startMember(t, r.Client)}
	members[0].awaitPartitions(t, 12)
	members = append(members, startMember(t, r.Client), startMember(t, r.Client))
	for _, m := range members {
		m.awaitPartitions(t, 4)
	}

	messages := numbered("k", 120)
	require.Nil(t, r.Publish(t.Context(), messages))
	var held []int
	for _, m := range members {
		var share []int
		m.locked(func() { share = m.partitions })
		held = append(held, share...)
		var want []string
		for _, message := range messages {
			if slices.Contains(share, partitionOf(message.Key, sequence(12))) {
				want = append(want, string(message.Value))
			}
		}
		require.ElementsMatch(t, want, m.awaitValues(t, len(want)))
	}
	require.ElementsMatch(t, sequence(12), held)
}

// Apache Kafka fills a fetch to the byte, and so ends it in the middle of a batch.
func TestBacklogOfManyFetchesArrivesWhole(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{Partitions: 1})
	// These sizes make the cut fall in each part of a batch's header, and in its records.
	const batches = 100
	for i := range batches {
		require.Nil(t, r.Publish(t.Context(), []Message{entry("k", fmt.Sprintf("%-*d", fetchBytes-70-i, i))}))
	}
	m := startMember(t, r.Client)
	require.Len(t, m.awaitValues(t, batches), batches)
	require.Zero(t, r.log.Count("cannot fetch"))
}

func TestPartitionsThatShareAFetchAllArriveWhateverTheirBatchesSizes(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{Partitions: 6})
	const batches = 60
	for i := range batches {
		require.Nil(t, r.Publish(t.Context(), []Message{entry(fmt.Sprint("k", i), fmt.Sprintf("%-*d", (i%6)*fetchBytes, i))}))
	}
	m := startMember(t, r.Client)
	require.Len(t, m.awaitValues(t, batches), batches)
	require.Zero(t, r.log.Count("cannot fetch"))
}

func TestFetchFollowsAPartitionThatLeavesItsNeighboursBroker(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{Partitions: 4}, kfake.NumBrokers(2))
	require.Nil(t, r.Publish(t.Context(), numbered("a", 20)))
	for partition := range int32(4) {
		require.NoError(t, r.cluster.MoveTopicPartition(entriesTopic, partition, 0))
	}
	r.link.reset()
	m := startMember(t, r.Client)
	m.awaitValues(t, 20)
	require.NoError(t, r.cluster.MoveTopicPartition(entriesTopic, 2, 1))
	require.Nil(t, r.Publish(t.Context(), numbered("b", 20)))
	require.Len(t, m.awaitValues(t, 40), 40)
	m.locked(func() { require.Equal(t, 1, m.generations) })
}

func TestPassingFaultsEndNoGenerationAndLoseNoRecord(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	require.Nil(t, r.Publish(t.Context(), numbered("a", 20)))
	r.cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Fetch}, Err: kerr.NotLeaderForPartition, Count: 6})
	r.cluster.ControlKey(int16(kmsg.Heartbeat), func(kmsg.Request) (kmsg.Response, error, bool) { return nil, io.ErrUnexpectedEOF, true })
	beats := r.cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Heartbeat}, TopLevel: true, Observe: true, Count: -1})
	m := startMember(t, r.Client)
	m.awaitValues(t, 20)
	require.Eventually(t, func() bool { return beats.Hits() > 0 }, patience, poll)
	m.locked(func() { require.Equal(t, 1, m.generations) })
}

func TestCompressedTransactionIsReadAndItsMarkerSteppedOver(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{Partitions: 1})
	require.NoError(t, r.EnsureTopics(t.Context()))
	other := otherClient(t, r.Client, kgo.TransactionalID("other"), kgo.ProducerBatchCompression(kgo.ZstdCompression()))
	require.NoError(t, other.BeginTransaction())
	require.NoError(t, other.ProduceSync(t.Context(), &kgo.Record{Topic: r.entries(), Value: make([]byte, 1000)}).FirstErr())
	require.NoError(t, other.EndTransaction(t.Context(), kgo.TryCommit))
	require.Len(t, startMember(t, r.Client).awaitValues(t, 1)[0], 1000)
	require.Eventually(t, func() bool {
		committed, err := r.link.committed(t.Context(), r.groupName("s"), r.entries(), []int{0})
		return err == nil && committed[0] == 2
	}, patience, poll)
}

func TestStopInterruptsAJoinThatIsNeverAnswered(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	require.NoError(t, r.EnsureTopics(t.Context()))
	asked := make(chan struct{})
	r.cluster.ControlKey(int16(kmsg.JoinGroup), func(kmsg.Request) (kmsg.Response, error, bool) {
		close(asked)
		return nil, nil, true
	})
	m := startMember(t, r.Client)
	<-asked
	m.stop()
	require.Zero(t, m.generations)
}

func TestMemberIsUnreadyWhileTheBrokerIsAwayAndResumesAtItsCommit(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	first, err := broker.Start(dir, "127.0.0.1:0", zerolog.Nop())
	require.NoError(t, err)
	client := New(Options{Brokers: []string{first.Addr()}, Partitions: 1})
	defer client.Close()
	require.Nil(t, client.Publish(t.Context(), numbered("a", 1)))
	m := startMember(t, client)
	m.awaitValues(t, 1)

	require.NoError(t, first.Close())
	require.Eventually(t, func() bool { return m.Ready() != nil }, patience, poll)
	second, err := broker.Start(dir, first.Addr(), zerolog.Nop())
	require.NoError(t, err)
	defer second.Close()
	require.Nil(t, client.Publish(t.Context(), numbered("b", 1)))
	m.awaitValues(t, 2)
	m.stop()
	require.Equal(t, map[string]int{"a0": 1, "b0": 1}, m.values)
}
