//go:build integration

package processor

import (
	"crypto/rand"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/queue"
)

// newRigWithoutTopics gives a test its own topics and groups on Apache Kafka.
func newRigWithoutTopics(t *testing.T, partitions int) *rig {
	brokers := os.Getenv("AFTERBEAT_TEST_KAFKA_BROKERS")
	require.NotEmpty(t, brokers, "AFTERBEAT_TEST_KAFKA_BROKERS is not set: run make test-integration")
	return newBareRig(t).connect(queue.Options{Brokers: strings.Split(brokers, ","), Prefix: rand.Text() + "-backbeat-", Partitions: partitions})
}
