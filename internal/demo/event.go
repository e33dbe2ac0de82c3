package demo

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/segmentio/kafka-go"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	eventTimeout = 30 * time.Second
	fetchBytes   = 1 << 20
)

func (t *tour) showEvent(ctx context.Context) error {
	event, err := t.readEvent(ctx, schemas.RecordKey(sourceBucket, t.manifest.first.Key))
	if err != nil {
		return fmt.Errorf("read the topic %s: %w", t.StatusTopic, err)
	}
	t.Out.Linef("4. Each result is an event on the Kafka topic %s:", t.StatusTopic)
	t.Out.Linef("   %s", event)
	return nil
}

// readEvent fetches once from the start of a record key's partition, as a user's consumer would. It
// returns that key's event, or another if the fetch does not have it.
func (t *tour) readEvent(ctx context.Context, key []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, eventTimeout)
	defer cancel()
	partitions, err := kafka.LookupPartitions(ctx, "tcp", t.Broker, t.StatusTopic)
	if err != nil {
		return nil, err
	}
	numbers := make([]int, len(partitions))
	for i := range numbers {
		numbers[i] = i
	}
	partition := kafka.Murmur2Balancer{Consistent: true}.Balance(kafka.Message{Key: key}, numbers...)
	conn, err := kafka.DialLeader(ctx, "tcp", t.Broker, t.StatusTopic, partition)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	batch := conn.ReadBatch(1, fetchBytes)
	defer batch.Close()
	var last []byte
	for {
		message, err := batch.ReadMessage()
		switch {
		case errors.Is(err, io.EOF) && last != nil:
			return last, nil
		case err != nil:
			return nil, err
		case bytes.Equal(message.Key, key):
			return message.Value, nil
		}
		last = message.Value
	}
}
