package server_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

func TestMalformedEntriesAreParkedAndBlockNothing(t *testing.T) {
	t.Parallel()
	address := servertest.Reserve(t)
	pair := servertest.StartPair(t, func(o *server.Options) {
		o.Settings.Listen, o.Settings.GatewayURLs, o.Settings.KafkaPartitions = address, []string{"http://" + address}, 1
	})
	entry := func(version, kind, bucket, key string) []byte {
		return fmt.Appendf(nil, `{"schemaVersion":%s,"kind":"%s","target":"backup","bucket":"%s","key":%s}`, version, kind, bucket, key)
	}
	malformed := []struct {
		value []byte
		cause string
	}{
		{[]byte("\x00\xff garbage"), "not the JSON"},
		{[]byte{}, "not the JSON"},
		{nil, "not the JSON"},
		{[]byte("null"), "lacks a schema version"},
		{bytes.Repeat([]byte("["), 900_000), "900000 bytes"},
		{entry("1", "shred", "photos", `"k"`), "kind is unknown"},
		{entry("1", "replicate", "photos", "7"), "not the JSON"},
		{entry(`"1"`, "replicate", "photos", `"k"`), "not the JSON"},
		{entry("2", "replicate", "photos", `"k"`), "schema version is 2"},
		{entry("1", "replicate", "/", `"k"`), "no bucket can have"},
		{entry("1", "replicate", `pho\u0000tos`, `"k"`), "no bucket can have"},
		{entry("1", "replicate", "photos", `""`), "lacks a bucket or a key"},
		{entry("1", "replicate", "photos", `"`+strings.Repeat("k", 1025)+`"`), "limit is 1024"},
	}
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	client, err := kgo.NewClient(kgo.SeedBrokers(pair.Source.Addresses.Kafka), kgo.DefaultProduceTopic("backbeat-replication"), kgo.DisableClientMetrics())
	require.NoError(t, err)
	defer client.Close()
	records := make([]*kgo.Record, len(malformed))
	for i, m := range malformed {
		records[i] = &kgo.Record{Value: m.value}
	}
	require.NoError(t, client.ProduceSync(ctx, records...).FirstErr())

	written := pair.Photos.Put(t, "cat", bucket.Random(100))
	pair.Source.Await(t, servertest.Settled)
	require.Equal(t, written.Body, pair.Backup.Contents(t, "")[0].Body)
	awaitMetric(t, pair.Source, `afterbeat_processor_keys{site="backup"}`, 0)
	awaitMetric(t, pair.Source, `afterbeat_processor_parked_entries_total{outcome="kept"}`, len(malformed))

	schema, err := jsonschema.NewCompiler().Compile("../../../schemas/replication-parked.schema.json")
	require.NoError(t, err)
	reader, err := kgo.NewClient(kgo.SeedBrokers(pair.Source.Addresses.Kafka), kgo.ConsumeTopics("backbeat-replication-parked"), kgo.DisableClientMetrics())
	require.NoError(t, err)
	defer reader.Close()
	for i := 0; i < len(malformed); {
		fetches := reader.PollFetches(ctx)
		require.NoError(t, fetches.Err())
		for _, record := range fetches.Records() {
			message, err := jsonschema.UnmarshalJSON(bytes.NewReader(record.Value))
			require.NoError(t, err)
			require.NoError(t, schema.Validate(message))
			var parked schemas.ParkedEntry
			require.NoError(t, json.Unmarshal(record.Value, &parked))
			value := malformed[i].value
			require.Contains(t, parked.Cause, malformed[i].cause)
			require.Equal(t, records[i].Offset, parked.Offset)
			require.Len(t, value, parked.Size)
			require.Equal(t, string(value[:min(len(value), 16<<10)]), string(parked.Value))
			i++
		}
	}
}
