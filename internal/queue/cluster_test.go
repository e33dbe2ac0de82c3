package queue

import (
	"fmt"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/transcript"
)

const (
	entriesTopic = "backbeat-replication"
	patience     = time.Minute
	poll         = 5 * time.Millisecond
	// recovery is how soon work must flow again after a broker is back, or a member has been killed.
	recovery = 30 * time.Second
)

// rig is a Client, and another one to look at the same broker with.
type rig struct {
	*Client
	other *kgo.Client
	log   *transcript.Transcript
	// cluster has the hooks that inject faults. It is nil on Apache Kafka.
	cluster *kfake.Cluster
}

// newRig runs the embedded broker's engine.
func newRig(t *testing.T, options Options, clusterOptions ...kfake.Opt) rig {
	t.Helper()
	cluster, err := kfake.NewCluster(append([]kfake.Opt{kfake.NumBrokers(1)}, clusterOptions...)...)
	require.NoError(t, err)
	t.Cleanup(cluster.Close)
	options.Brokers = cluster.ListenAddrs()[:1]
	r := connect(t, options)
	r.cluster = cluster
	return r
}

func connect(t *testing.T, options Options) rig {
	log := &transcript.Transcript{}
	options.Log = zerolog.New(log)
	client := New(options)
	t.Cleanup(client.Close)
	return rig{Client: client, other: otherClient(t, client), log: log}
}

// otherClient returns a Kafka client that shares no code with ours.
func otherClient(t *testing.T, client *Client, options ...kgo.Opt) *kgo.Client {
	t.Helper()
	other, err := kgo.NewClient(append(options, kgo.SeedBrokers(client.options.Brokers...))...)
	require.NoError(t, err)
	t.Cleanup(other.Close)
	return other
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
