package queue

import (
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/afterbeat/afterbeat/internal/queue/broker"
	"github.com/afterbeat/afterbeat/schemas"
)

func TestEnsureTopicsCreatesAllThreeAndKeepsThoseThatExist(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{Prefix: "x-", Partitions: 3, ReplicationFactor: 1})
	prefix := r.options.Prefix
	require.True(t, strings.HasPrefix(prefix, "x-"))
	r.createTopic(t, prefix+"replication-status", 7)
	require.NoError(t, r.EnsureTopics(t.Context()))
	require.NoError(t, r.EnsureTopics(t.Context()))
	require.Len(t, r.partitions(t, prefix+"replication"), 3)
	require.Len(t, r.partitions(t, prefix+"replication-status"), 7)
	require.Len(t, r.partitions(t, prefix+"replication-failed"), 3)
}

func TestTopicsGetTheReplicationFactorAskedFor(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{ReplicationFactor: 2}, kfake.NumBrokers(3))
	require.NoError(t, r.EnsureTopics(t.Context()))
	require.Len(t, r.partitions(t, entriesTopic)[0].Replicas, 2)
}

func TestEnsureTopicsWaitsForLeaders(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	leaderless := r.cluster.Fault(kfake.Fault{
		Keys: []kmsg.Key{kmsg.Metadata}, Topic: entriesTopic, Partitions: []int32{2}, Err: kerr.LeaderNotAvailable, Count: 3,
	})
	require.NoError(t, r.EnsureTopics(t.Context()))
	require.EqualValues(t, 3, leaderless.Hits())
}

func TestEnsureTopicsNamesWhatTheBrokerRefuses(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{ReplicationFactor: 3})
	err := r.EnsureTopics(t.Context())
	require.ErrorContains(t, err, "create topic "+r.entries()+": a replication factor of 3 needs as many brokers")
	require.ErrorContains(t, err, "Invalid Replication Factor")
}

func TestFirstPublishToAnEmptyBrokerArrives(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{})
	require.Nil(t, r.Publish(t.Context(), []Message{
		entry("k", "entry"),
		{Topic: schemas.TopicStatus, Key: []byte("k"), Value: []byte("status")},
		{Topic: schemas.TopicFailed, Key: []byte("k"), Value: []byte("failed")},
	}))
	require.Equal(t, []string{"entry"}, values(r.stored(t, r.entries())))
	require.Equal(t, []string{"status"}, values(r.stored(t, r.topicName(schemas.TopicStatus))))
	require.Equal(t, []string{"failed"}, values(r.stored(t, r.topicName(schemas.TopicFailed))))
}

func TestPublishCreatesADeletedTopicAgain(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{})
	require.Nil(t, r.Publish(t.Context(), []Message{entry("k", "before")}))
	r.deleteTopic(t, r.entries())
	require.Nil(t, r.Publish(t.Context(), []Message{entry("k", "after")}))
	require.Equal(t, []string{"after"}, values(r.stored(t, r.entries())))
}

func TestEachPublishIsOneRequestThatAsksAllReplicas(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	require.NoError(t, r.EnsureTopics(t.Context()))
	requests := r.cluster.Fault(kfake.Fault{
		Keys: []kmsg.Key{kmsg.Produce}, Observe: true, Count: -1,
		When: func(request kmsg.Request) bool { return request.(*kmsg.ProduceRequest).Acks == -1 },
	})
	for range 20 {
		require.Nil(t, r.Publish(t.Context(), numbered("k", 10)))
	}
	require.EqualValues(t, 20, requests.Hits())
	require.Len(t, r.stored(t, entriesTopic), 200)
}

func TestKeysLandWhereJavaPutsThemAndStayInOrder(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{Partitions: 6}, kfake.NumBrokers(3))
	var messages []Message
	var inOrder []string
	for i := range 20 {
		inOrder = append(inOrder, fmt.Sprint(i))
		for key := range 30 {
			messages = append(messages, entry(fmt.Sprint("photos%2F", key), fmt.Sprint(i)))
		}
	}
	require.Nil(t, r.Publish(t.Context(), messages))

	java := kgo.StickyKeyPartitioner(nil).ForTopic(r.entries())
	byKey := map[string][]string{}
	for _, record := range r.stored(t, r.entries()) {
		require.EqualValues(t, java.Partition(record, 6), record.Partition)
		byKey[string(record.Key)] = append(byKey[string(record.Key)], string(record.Value))
	}
	require.Len(t, byKey, 30)
	for _, found := range byKey {
		require.Equal(t, inOrder, found)
	}
}

func TestRefusedPartitionFailsItsMessagesAndNoOthers(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	r.cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Partitions: []int32{1}, Err: kerr.NotEnoughReplicas, Count: -1})
	messages := numbered("k", 40)
	errs := r.Publish(t.Context(), messages)
	require.Len(t, errs, len(messages))
	var acknowledged []string
	for i, message := range messages {
		if partitionOf(message.Key, sequence(4)) == 1 {
			require.ErrorContains(t, errs[i], "Not Enough Replicas")
			require.NotErrorIs(t, errs[i], ErrRejected)
		} else {
			require.NoError(t, errs[i])
			acknowledged = append(acknowledged, string(message.Value))
		}
	}
	require.ElementsMatch(t, acknowledged, values(r.stored(t, entriesTopic)))
}

func TestOversizeMessageDoesNotFailItsBatchMates(t *testing.T) {
	t.Parallel()
	for name, size := range map[string]int{"over the broker's limit": 20_000, "over our own": 2 << 20} {
		t.Run(name, func(t *testing.T) {
			r := onAnyBroker(t, Options{})
			r.createTopic(t, r.entries(), 1, kmsg.CreateTopicsRequestTopicConfig{Name: "max.message.bytes", Value: new("10000")})
			require.NoError(t, r.EnsureTopics(t.Context()))
			errs := r.Publish(t.Context(), []Message{entry("k", "a"), entry("k", strings.Repeat("x", size)), entry("k", "b")})
			require.Len(t, errs, 3)
			require.NoError(t, errs[0])
			require.ErrorIs(t, errs[1], ErrRejected)
			require.NoError(t, errs[2])
			require.Equal(t, []string{"a", "b"}, values(r.stored(t, r.entries())))
		})
	}
}

func TestCallLargerThanOneBatchArrivesInOrderDespiteADroppedConnection(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	requests := 0
	r.cluster.ControlKey(int16(kmsg.Produce), func(kmsg.Request) (kmsg.Response, error, bool) {
		requests++
		return nil, io.ErrUnexpectedEOF, requests == 2
	})
	require.NoError(t, r.EnsureTopics(t.Context()))
	var messages []Message
	for i := range 30 {
		messages = append(messages, entry("k", fmt.Sprintf("%-100000d", i)))
	}
	require.Nil(t, r.Publish(t.Context(), messages))
	records := r.stored(t, entriesTopic)
	require.Len(t, records, 30)
	for i, record := range records {
		require.Equal(t, fmt.Sprint(i), strings.TrimSpace(string(record.Value)))
	}
}

func TestPublishFollowsAMovedLeader(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{Partitions: 1}, kfake.NumBrokers(2))
	require.Nil(t, r.Publish(t.Context(), []Message{entry("k", "a")}))
	require.NoError(t, r.cluster.MoveTopicPartition(entriesTopic, 0, 1-r.cluster.LeaderFor(entriesTopic, 0)))
	require.Nil(t, r.Publish(t.Context(), []Message{entry("k", "b")}))
	require.Equal(t, []string{"a", "b"}, values(r.stored(t, entriesTopic)))
}

func TestPublishFailsWhileTheBrokerIsDownAndWorksOnceItIsBack(t *testing.T) {
	t.Parallel()
	first, err := broker.Start(t.TempDir(), "127.0.0.1:0", zerolog.Nop())
	require.NoError(t, err)
	client := New(Options{Brokers: []string{first.Addr()}})
	defer client.Close()
	require.Nil(t, client.Publish(t.Context(), numbered("a", 8)))

	require.NoError(t, first.Close())
	errs := client.Publish(t.Context(), numbered("b", 8))
	require.Len(t, errs, 8)
	for _, err := range errs {
		require.Error(t, err)
		require.NotErrorIs(t, err, ErrRejected)
	}
	require.ErrorContains(t, client.EnsureTopics(t.Context()), first.Addr())

	second, err := broker.Start(t.TempDir(), first.Addr(), zerolog.Nop())
	require.NoError(t, err)
	defer second.Close()
	require.Nil(t, client.Publish(t.Context(), numbered("c", 8)))
	mark, err := client.Mark(t.Context())
	require.NoError(t, err)
	require.EqualValues(t, 8, mark[0]+mark[1]+mark[2]+mark[3])
}
