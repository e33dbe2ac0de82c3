package queue

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/afterbeat/afterbeat/schemas"
)

// These look at a broker and change it through the other client, so they work on any broker.

func (r rig) entries() string { return r.topicName(schemas.TopicReplication) }

func (r rig) createTopic(t *testing.T, topic string, partitions int32, configs ...kmsg.CreateTopicsRequestTopicConfig) {
	t.Helper()
	request := kmsg.NewPtrCreateTopicsRequest()
	request.Topics = []kmsg.CreateTopicsRequestTopic{{Topic: topic, NumPartitions: partitions, ReplicationFactor: 1, Configs: configs}}
	response, err := request.RequestWith(t.Context(), r.other)
	require.NoError(t, err)
	require.NoError(t, kerr.ErrorForCode(response.Topics[0].ErrorCode))
	require.Eventually(t, func() bool { return len(r.partitions(t, topic)) > 0 }, patience, poll)
}

func (r rig) deleteTopic(t *testing.T, topic string) {
	t.Helper()
	request := kmsg.NewPtrDeleteTopicsRequest()
	request.TopicNames, request.Topics = []string{topic}, []kmsg.DeleteTopicsRequestTopic{{Topic: &topic}}
	response, err := request.RequestWith(t.Context(), r.other)
	require.NoError(t, err)
	require.NoError(t, kerr.ErrorForCode(response.Topics[0].ErrorCode))
	require.Eventually(t, func() bool { return len(r.partitions(t, topic)) == 0 }, patience, poll)
}

// deleteEntries removes the records of partition 0 that lie before an offset.
func (r rig) deleteEntries(t *testing.T, before int64) {
	t.Helper()
	request := kmsg.NewPtrDeleteRecordsRequest()
	request.Topics = []kmsg.DeleteRecordsRequestTopic{{Topic: r.entries(), Partitions: []kmsg.DeleteRecordsRequestTopicPartition{{Offset: before}}}}
	response, err := request.RequestWith(t.Context(), r.other)
	require.NoError(t, err)
	require.NoError(t, kerr.ErrorForCode(response.Topics[0].Partitions[0].ErrorCode))
}

// partitions returns none for a missing topic.
func (r rig) partitions(t *testing.T, topic string) []kmsg.MetadataResponseTopicPartition {
	t.Helper()
	request := kmsg.NewPtrMetadataRequest()
	request.Topics = []kmsg.MetadataRequestTopic{{Topic: &topic}}
	response, err := request.RequestWith(t.Context(), r.other)
	require.NoError(t, err)
	return response.Topics[0].Partitions
}

// stored returns all that a topic holds, from which no record may have been deleted.
func (r rig) stored(t *testing.T, topic string) []*kgo.Record {
	t.Helper()
	request := kmsg.NewPtrListOffsetsRequest()
	request.Topics = []kmsg.ListOffsetsRequestTopic{{Topic: topic}}
	for _, partition := range r.partitions(t, topic) {
		request.Topics[0].Partitions = append(request.Topics[0].Partitions,
			kmsg.ListOffsetsRequestTopicPartition{Partition: partition.Partition, CurrentLeaderEpoch: -1, Timestamp: -1})
	}
	ends, err := request.RequestWith(t.Context(), r.other)
	require.NoError(t, err)
	var count int64
	for _, partition := range ends.Topics[0].Partitions {
		require.NoError(t, kerr.ErrorForCode(partition.ErrorCode))
		count += partition.Offset
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	reader := otherClient(t, r.Client, kgo.ConsumeTopics(topic))
	var records []*kgo.Record
	for int64(len(records)) < count {
		fetches := reader.PollFetches(ctx)
		require.NoError(t, fetches.Err())
		records = append(records, fetches.Records()...)
	}
	return records
}

// members returns those of the group of site "s".
func (r rig) members(t *testing.T) []kmsg.DescribeGroupsResponseGroupMember {
	t.Helper()
	request := kmsg.NewPtrDescribeGroupsRequest()
	request.Groups = []string{r.groupName("s")}
	response, err := request.RequestWith(t.Context(), r.other)
	require.NoError(t, err)
	require.NoError(t, kerr.ErrorForCode(response.Groups[0].ErrorCode))
	return response.Groups[0].Members
}
