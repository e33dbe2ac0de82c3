package queue

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	entriesTopic = "backbeat-replication"
	patience     = time.Minute
	poll         = 5 * time.Millisecond
)

// rig is a Client on the embedded broker's engine, with the hooks that inject faults in reach.
type rig struct {
	*Client
	cluster *kfake.Cluster
	log     *logBuffer
}

func newRig(t *testing.T, options Options, clusterOptions ...kfake.Opt) rig {
	t.Helper()
	cluster, err := kfake.NewCluster(append([]kfake.Opt{kfake.NumBrokers(1)}, clusterOptions...)...)
	require.NoError(t, err)
	t.Cleanup(cluster.Close)
	log := &logBuffer{}
	options.Brokers, options.Log = cluster.ListenAddrs()[:1], zerolog.New(log)
	client := New(options)
	t.Cleanup(client.Close)
	return rig{Client: client, cluster: cluster, log: log}
}

// otherClient returns a Kafka client that shares no code with ours.
func otherClient(t *testing.T, client *Client, options ...kgo.Opt) *kgo.Client {
	t.Helper()
	other, err := kgo.NewClient(append(options, kgo.SeedBrokers(client.options.Brokers...))...)
	require.NoError(t, err)
	t.Cleanup(other.Close)
	return other
}

// stored returns all that a topic holds.
func (r rig) stored(t *testing.T, topic string) []*kgo.Record {
	t.Helper()
	var count int64
	for _, partition := range r.cluster.PartitionInfos(topic) {
		count += partition.HighWatermark - partition.LogStartOffset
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

func entry(key, value string) Message {
	return Message{Topic: schemas.TopicReplication, Key: []byte(key), Value: []byte(value)}
}

// numbered returns messages whose keys and values are PREFIX0, PREFIX1 and so on.
func numbered(prefix string, count int) []Message {
	messages := make([]Message, count)
	for i := range messages {
		name := fmt.Sprint(prefix, i)
		messages[i] = entry(name, name)
	}
	return messages
}

func values(records []*kgo.Record) []string {
	var found []string
	for _, record := range records {
		found = append(found, string(record.Value))
	}
	return found
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) count(phrase string) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return strings.Count(b.text.String(), phrase)
}
