//go:build !integration

package processor

import (
	"testing"

	"github.com/afterbeat/afterbeat/internal/queue"
)

// newRigWithoutTopics uses the embedded broker. The build tag "integration" makes it Apache Kafka.
func newRigWithoutTopics(t *testing.T, partitions int) *rig {
	return newBareRig(t).connectEmbedded(queue.Options{Partitions: partitions})
}
