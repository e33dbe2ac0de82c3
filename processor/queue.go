package processor

import (
	"context"

	"github.com/afterbeat/afterbeat/internal/queue"
)

// Queue returns a new member of a target's consumer group.
type Queue func(group string) Consumer

// Consumer is a member of a group. queue.Consumer documents the methods.
type Consumer interface {
	Ready() error
	Run(ctx context.Context, work func(lease context.Context, generation Generation))
}

// Generation is a member's share of the partitions. *queue.Generation implements it, and documents the methods.
type Generation interface {
	Partitions() []int
	PartitionOf(key []byte) int
	Batches() <-chan queue.Batch
	Commit(ctx context.Context, offsets map[int]int64) error
}

// Kafka returns the Queue of a Kafka cluster.
func Kafka(client *queue.Client) Queue {
	return func(group string) Consumer { return kafkaConsumer{client.Consumer(group)} }
}

type kafkaConsumer struct{ *queue.Consumer }

func (c kafkaConsumer) Run(ctx context.Context, work func(context.Context, Generation)) {
	c.Consumer.Run(ctx, func(lease context.Context, generation *queue.Generation) { work(lease, generation) })
}
