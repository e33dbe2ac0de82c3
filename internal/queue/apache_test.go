//go:build integration

package queue

import (
	"context"
	"crypto/rand"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
)

func kafkaSetting(t *testing.T, name string) string {
	value := os.Getenv("AFTERBEAT_TEST_KAFKA_" + name)
	require.NotEmpty(t, value, "AFTERBEAT_TEST_KAFKA_%s is not set: run make test-integration", name)
	return value
}

// onAnyBroker gives a test its own topics and groups on Apache Kafka.
func onAnyBroker(t *testing.T, options Options, _ ...kfake.Opt) rig {
	options.Brokers = strings.Split(kafkaSetting(t, "BROKERS"), ",")
	options.Prefix += rand.Text() + "-"
	r := connect(t, options)
	// Topics that are left behind slow the broker's later restarts.
	t.Cleanup(func() { r.deleteOwnTopics(t) })
	return r
}

func runKafkaScript(t *testing.T, arguments ...string) {
	output, err := exec.Command("../../test/services/kafka", arguments...).CombinedOutput()
	require.NoError(t, err, "%s", output)
}

// It is not parallel, so it has the broker to itself.
func TestWorkFlowsAgainFromTheCommitAfterApacheKafkaRestarts(t *testing.T) {
	r := onAnyBroker(t, Options{})
	require.NoError(t, r.EnsureTopics(t.Context()))
	first, second := startMember(t, r.Client), startMember(t, r.Client)
	first.awaitPartitions(t, 2)
	second.awaitPartitions(t, 2)
	seen := func() (count int) {
		for _, m := range []*member{first, second} {
			m.locked(func() {
				for _, times := range m.values {
					count += times
				}
			})
		}
		return count
	}
	require.Nil(t, r.Publish(t.Context(), numbered("a", 20)))
	require.Eventually(t, func() bool { return seen() == 20 }, patience, poll)

	func() {
		runKafkaScript(t, "stop", kafkaSetting(t, "DIR"))
		defer runKafkaScript(t, "start", kafkaSetting(t, "DIR"), kafkaSetting(t, "PORT"))
		require.NotNil(t, r.Publish(t.Context(), numbered("lost", 1)))
		require.Eventually(t, func() bool { return first.Ready() != nil }, patience, poll)
	}()

	require.Eventually(t, func() bool { return r.Publish(t.Context(), []Message{entry("k", "probe")}) == nil }, recovery/2, poll)
	mark := markAfter(t, r, numbered("b", 20))
	require.Eventually(t, func() bool {
		passed, err := r.Passed(t.Context(), "s", mark)
		return err == nil && passed
	}, recovery/2, 10*poll)
	require.Eventually(t, func() bool { return seen() >= 41 }, patience, poll)
	require.Equal(t, len(r.stored(t, r.entries())), seen())
}

func (r rig) deleteOwnTopics(t *testing.T) {
	request := kmsg.NewPtrDeleteTopicsRequest()
	for _, name := range r.topicNames() {
		request.Topics = append(request.Topics, kmsg.DeleteTopicsRequestTopic{Topic: &name})
	}
	_, err := request.RequestWith(context.Background(), r.other)
	require.NoError(t, err)
}
