package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"net/url"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/harness"
)

// records reads all that a topic holds, with a Kafka client other than the server's own. Every
// message must pass the topic's JSON Schema.
func (r *rig) records(t *testing.T, topic schemas.Topic) (records []*kgo.Record) {
	t.Helper()
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	schema, err := compiler.Compile("../../schemas/" + string(topic) + ".schema.json")
	require.NoError(t, err)

	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	name := "backbeat-" + string(topic)
	client, err := kgo.NewClient(kgo.SeedBrokers(r.Addresses.Kafka), kgo.ConsumeTopics(name), kgo.DisableClientMetrics())
	require.NoError(t, err)
	defer client.Close()
	for ends := endOffsets(ctx, t, client, name); len(ends) > 0; {
		fetches := client.PollFetches(ctx)
		require.NoError(t, fetches.Err())
		for _, record := range fetches.Records() {
			message, err := jsonschema.UnmarshalJSON(bytes.NewReader(record.Value))
			require.NoError(t, err)
			require.NoError(t, schema.Validate(message), "%s", record.Value)
			if records = append(records, record); record.Offset+1 >= ends[record.Partition] {
				delete(ends, record.Partition)
			}
		}
	}
	return records
}

// endOffsets returns the end of each partition that is not empty.
func endOffsets(ctx context.Context, t *testing.T, client *kgo.Client, topic string) map[int32]int64 {
	t.Helper()
	describe := kmsg.NewPtrMetadataRequest()
	describe.Topics = []kmsg.MetadataRequestTopic{{Topic: &topic}}
	layout, err := describe.RequestWith(ctx, client)
	require.NoError(t, err)
	require.NotEmpty(t, layout.Topics[0].Partitions, "the partitions of %s", topic)

	list := kmsg.NewPtrListOffsetsRequest()
	list.Topics = []kmsg.ListOffsetsRequestTopic{{Topic: topic}}
	for _, partition := range layout.Topics[0].Partitions {
		latest := kmsg.NewListOffsetsRequestTopicPartition()
		latest.Partition, latest.Timestamp = partition.Partition, -1
		list.Topics[0].Partitions = append(list.Topics[0].Partitions, latest)
	}
	offsets, err := list.RequestWith(ctx, client)
	require.NoError(t, err)
	ends := map[int32]int64{}
	for _, partition := range offsets.Topics[0].Partitions {
		require.Zero(t, partition.ErrorCode)
		if partition.Offset > 0 {
			ends[partition.Partition] = partition.Offset
		}
	}
	return ends
}

// messages returns those of a topic's messages that are about the scenario's bucket.
func messages[T schemas.Entry | schemas.StatusEvent](t *testing.T, r *rig, topic schemas.Topic) (found []T) {
	t.Helper()
	for _, record := range r.records(t, topic) {
		var about struct{ Bucket, Key string }
		require.NoError(t, json.Unmarshal(record.Value, &about))
		key, err := url.PathUnescape(string(record.Key))
		require.NoError(t, err)
		require.Equal(t, about.Bucket+"/"+about.Key, key, "the record's key")
		if about.Bucket == r.source.Name {
			var message T
			require.NoError(t, json.Unmarshal(record.Value, &message))
			found = append(found, message)
		}
	}
	return found
}

func (r *rig) events(t *testing.T, topic schemas.Topic) []schemas.StatusEvent {
	t.Helper()
	return messages[schemas.StatusEvent](t, r, topic)
}
