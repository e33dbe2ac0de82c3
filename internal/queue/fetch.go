package queue

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
)

const (
	// fetchBytes is small because kafka-go takes a 64 KiB page for each record batch, and a batch
	// may be a single entry. A larger batch still arrives whole.
	fetchBytes = 16 << 10
	// fetchWait is how long the broker holds a fetch that has nothing to return.
	fetchWait = 5 * time.Second
)

// Batch is a run of records from one partition, in order. It may be empty.
type Batch struct {
	Partition int
	Records   []Record
	// Next is the offset to commit when these and all earlier records are done. It falls if the
	// partition's log was replaced by a shorter one.
	Next int64
}

// Record is the value of a message, and its place in the partition.
type Record struct {
	Offset int64
	Value  []byte
}

// follow delivers a partition until the lease ends.
func (g *Generation) follow(lease context.Context, partition int) {
	c := g.consumer
	offset := g.starts[partition]
	for failures := 0; lease.Err() == nil; {
		batch, err := c.fetch(lease, partition, offset)
		switch {
		case lease.Err() != nil:
		case isMissing(err):
			g.loseTopic(err)
		case err != nil:
			if failures == quietFailures {
				c.log.Warn().Err(err).Int("partition", partition).Msg("cannot fetch entries: trying until it works")
			}
			sleep(lease, retryDelay(failures))
			failures++
			c.link.reset()
		case batch.Next == offset:
			failures = 0
		default:
			failures, offset = 0, batch.Next
			select {
			case g.batches <- batch:
			case <-lease.Done():
			}
		}
	}
}

func (c *Consumer) fetch(ctx context.Context, partition int, offset int64) (Batch, error) {
	if offset < 0 {
		return c.rewind(ctx, partition)
	}
	response, err := c.link.Fetch(ctx, &kafka.FetchRequest{
		Topic: c.topic, Partition: partition, Offset: offset, MinBytes: 1, MaxBytes: fetchBytes, MaxWait: fetchWait,
	})
	if err == nil {
		err = response.Error
	}
	if errors.Is(err, kafka.OffsetOutOfRange) {
		batch, err := c.rewind(ctx, partition)
		if err == nil {
			c.log.Warn().Int("partition", partition).Int64("offset", offset).Int64("first", batch.Next).
				Msg("the offset is out of range: starting from the first; what is PENDING will be published again")
		}
		return batch, err
	}
	if err != nil {
		return Batch{}, err
	}
	return readBatch(response.Records, partition, offset)
}

// rewind returns an empty batch that leads to the partition's first offset.
func (c *Consumer) rewind(ctx context.Context, partition int) (Batch, error) {
	extents, err := c.link.extents(ctx, c.topic, []int{partition})
	return Batch{Partition: partition, Next: extents[partition].first}, err
}

func readBatch(records kafka.RecordReader, partition int, from int64) (Batch, error) {
	batch := Batch{Partition: partition, Next: from}
	if stream, ok := records.(*protocol.RecordStream); ok {
		// A transaction's marker takes up an offset but yields no record. Unless it is stepped
		// over, the same fetch would be answered at once for ever.
		for _, part := range stream.Records {
			if marker, ok := part.(*protocol.ControlBatch); ok {
				batch.Next = max(batch.Next, marker.BaseOffset+1)
			}
		}
	}
	for {
		record, err := records.ReadRecord()
		if errors.Is(err, io.EOF) {
			return batch, nil
		}
		if err != nil {
			return Batch{}, err
		}
		value, err := takeValue(record)
		if err != nil {
			return Batch{}, err
		}
		// The broker sends whole batches, so the first may begin before the offset asked for.
		if record.Offset >= from {
			batch.Records = append(batch.Records, Record{Offset: record.Offset, Value: value})
			batch.Next = max(batch.Next, record.Offset+1)
		}
	}
}

// takeValue copies a record's value, and hands its page back to kafka-go's pool.
func takeValue(record *kafka.Record) ([]byte, error) {
	if record.Key != nil {
		defer record.Key.Close()
	}
	if record.Value != nil {
		defer record.Value.Close()
	}
	return protocol.ReadAll(record.Value)
}
