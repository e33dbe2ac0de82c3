package queue

import (
	"context"
	"errors"
	"io"
	"iter"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/fetch"

	"github.com/afterbeat/afterbeat/internal/periodic"
)

const (
	// fetchBytes is a partition's share. It is small because kafka-go takes a 64 KiB page for each record batch, and a batch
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

// place is the offset from which a partition is fetched next.
type place struct {
	partition int
	offset    int64
}

// followAll delivers the assigned partitions until the lease ends. Those of one broker share their fetches.
func (g *Generation) followAll(lease context.Context) {
	topic, err := g.consumer.link.layout(lease, g.consumer.topic)
	byLeader := map[kafka.Broker][]place{}
	for _, partition := range g.assigned {
		var leader kafka.Broker
		if err == nil && partition < len(topic.leaders) {
			leader = topic.leaders[partition]
		}
		byLeader[leader] = append(byLeader[leader], place{partition, g.starts[partition]})
	}
	g.followEach(lease, maps.Values(byLeader))
}

func (g *Generation) followEach(lease context.Context, groups iter.Seq[[]place]) {
	var followers sync.WaitGroup
	for places := range groups {
		followers.Go(func() { g.follow(lease, places) })
	}
	followers.Wait()
}

// follow delivers some partitions. After a failure each goes on alone for the rest of the generation, since they may
// have different leaders by then, and one without a leader must hold up no other.
func (g *Generation) follow(lease context.Context, places []place) {
	c := g.consumer
	for failures := 0; lease.Err() == nil; {
		batches, err := c.fetch(lease, places)
		switch {
		case lease.Err() != nil:
		case isMissing(err):
			g.loseTopic(err)
		case err != nil && len(places) > 1:
			g.followEach(lease, slices.Chunk(places, 1))
		case err != nil:
			if failures == quietFailures {
				c.log.Warn().Err(err).Int("partition", places[0].partition).Msg("cannot fetch entries: trying until it works")
			}
			_ = periodic.Sleep(lease, retryDelay(failures)) // the loop sees to the end of its context
			failures++
			c.link.reset()
		default:
			failures = 0
			g.deliver(lease, places, batches)
			// The broker fills its answer in the order asked, and only the first partition may exceed its limit.
			places = slices.Concat(places[1:], places[:1])
		}
	}
}

func (g *Generation) deliver(lease context.Context, places []place, batches []Batch) {
	for i, batch := range batches {
		if batch.Next == places[i].offset {
			continue
		}
		places[i].offset = batch.Next
		select {
		case g.batches <- batch:
		case <-lease.Done():
			return
		}
	}
}

// fetch returns a batch for each place. kafka-go's Client would ask for one partition a request.
func (c *Consumer) fetch(ctx context.Context, places []place) ([]Batch, error) {
	batches, asked := make([]Batch, len(places)), make([]fetch.RequestPartition, len(places))
	for i, p := range places {
		batches[i] = Batch{Partition: p.partition, Next: p.offset}
		asked[i] = fetch.RequestPartition{
			Partition: int32(p.partition), FetchOffset: p.offset, PartitionMaxBytes: fetchBytes, CurrentLeaderEpoch: -1, LogStartOffset: -1,
		}
	}
	if i := slices.IndexFunc(places, func(p place) bool { return p.offset < 0 }); i >= 0 {
		var err error
		batches[i], err = c.rewind(ctx, places[i].partition)
		return batches, err
	}
	waiting, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	answer, err := c.link.transport.RoundTrip(waiting, c.link.Addr, &fetch.Request{
		ReplicaID: -1, SessionID: -1, SessionEpoch: -1, MinBytes: 1, MaxBytes: 4 * fetchBytes, MaxWaitTime: int32(fetchWait.Milliseconds()),
		Topics: []fetch.RequestTopic{{Topic: c.topic, Partitions: asked}},
	})
	if err != nil {
		return nil, err
	}
	response := answer.(*fetch.Response)
	if response.ErrorCode != 0 {
		return nil, kafka.Error(response.ErrorCode)
	}
	for _, topic := range response.Topics {
		for _, answered := range topic.Partitions {
			i := slices.IndexFunc(places, func(p place) bool { return p.partition == int(answered.Partition) })
			if i < 0 {
				return nil, errors.New("the broker's answer has a partition that was not asked for")
			}
			if batches[i], err = c.batchOf(ctx, places[i], answered); err != nil {
				return nil, err
			}
		}
	}
	return batches, nil
}

func (c *Consumer) batchOf(ctx context.Context, p place, answered fetch.ResponsePartition) (Batch, error) {
	switch code := kafka.Error(answered.ErrorCode); {
	case code == kafka.OffsetOutOfRange:
		batch, err := c.rewind(ctx, p.partition)
		if err == nil {
			c.log.Warn().Int("partition", p.partition).Int64("offset", p.offset).Int64("first", batch.Next).
				Msg("the offset is out of range: starting from the first; what is PENDING will be published again")
		}
		return batch, err
	case code != 0:
		return Batch{}, code
	case answered.RecordSet.Records == nil:
		return Batch{Partition: p.partition, Next: p.offset}, nil
	default:
		return readBatch(answered.RecordSet.Records, p.partition, p.offset)
	}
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
