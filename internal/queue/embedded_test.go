//go:build !integration

package queue

import (
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
)

// onAnyBroker is for tests that inject no fault. The build tag "integration" moves them to Apache Kafka.
func onAnyBroker(t *testing.T, options Options, ifEmbedded ...kfake.Opt) rig {
	return newRig(t, options, ifEmbedded...)
}
