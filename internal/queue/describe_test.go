package queue

import (
	"testing"

	"github.com/segmentio/kafka-go"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kfake"
)

func TestDescribeAgreesWithAnotherClientAndKeepsNoOldView(t *testing.T) {
	r := newRig(t, Options{Partitions: 3, ReplicationFactor: 2}, kfake.NumBrokers(3))
	_, err := r.Describe(t.Context())
	require.ErrorIs(t, err, kafka.UnknownTopicOrPartition)

	require.NoError(t, r.EnsureTopics(t.Context()))
	topics, err := r.Describe(t.Context())
	require.NoError(t, err)
	require.Len(t, topics, 3)
	for _, topic := range topics {
		var want []PartitionState
		for _, p := range r.partitions(t, topic.Name) {
			want = append(want, PartitionState{ID: p.Partition, Leader: p.Leader, Replicas: p.Replicas, InSync: p.ISR})
		}
		require.Len(t, want, 3)
		require.ElementsMatch(t, want, topic.Partitions)
	}

	r.cluster.Close()
	_, err = r.Describe(t.Context())
	require.Error(t, err)
}
