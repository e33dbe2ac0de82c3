package queue

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/segmentio/kafka-go"
)

const (
	heartbeatInterval = time.Second
	heartbeatTimeout  = sessionTimeout / 2
)

// Generation is a member's share of the partitions, from one rebalance to the next.
type Generation struct {
	consumer *Consumer
	id       int
	all      []int
	assigned []int
	starts   map[int]int64
	batches  chan Batch
	end      context.CancelCauseFunc
	// topicGone means that this generation's offsets say nothing about the topic of that name.
	topicGone atomic.Bool
}

// Partitions returns the member's share, which is empty if members outnumber partitions.
func (g *Generation) Partitions() []int { return g.assigned }

// PartitionOf returns the partition that Publish gives a record key.
func (g *Generation) PartitionOf(key []byte) int { return partitionOf(key, g.all) }

// Batches delivers each partition from its committed offset, or else from its first. A partition
// is fetched again only once its last batch has been taken.
func (g *Generation) Batches() <-chan Batch { return g.batches }

// Commit records, for each partition, the offset at which the next generation starts. It may still
// succeed after the lease has ended, until another generation has formed.
func (g *Generation) Commit(ctx context.Context, offsets map[int]int64) error {
	c := g.consumer
	if len(offsets) == 0 || g.topicGone.Load() {
		return nil
	}
	commits := make([]kafka.OffsetCommit, 0, len(offsets))
	for partition, offset := range offsets {
		commits = append(commits, kafka.OffsetCommit{Partition: partition, Offset: offset})
	}
	response, err := c.link.OffsetCommit(ctx, &kafka.OffsetCommitRequest{
		GroupID: c.group, GenerationID: g.id, MemberID: c.memberID, Topics: map[string][]kafka.OffsetCommit{c.topic: commits},
	})
	if err != nil {
		return fmt.Errorf("commit the offsets of group %s: %w", c.group, err)
	}
	for _, partition := range response.Topics[c.topic] {
		if partition.Error != nil {
			return fmt.Errorf("commit the offset of group %s, partition %d: %w", c.group, partition.Partition, partition.Error)
		}
	}
	return nil
}

// run fetches and beats for as long as work runs. It returns why the lease ended, if it did.
func (g *Generation) run(ctx context.Context, work func(context.Context, *Generation)) error {
	var background sync.WaitGroup
	defer background.Wait()
	working, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	lease, end := context.WithCancelCause(working)
	g.end = end
	// The beats outlast the lease, so that a member which is slow to wind down keeps its session.
	background.Go(func() { g.keepAlive(working) })
	background.Go(func() { g.followAll(lease) })
	work(lease, g)
	return context.Cause(lease)
}

// keepAlive ends the lease when the group or the topic changes, or the session has run out.
func (g *Generation) keepAlive(ctx context.Context) {
	ticker := time.NewTicker(heartbeatInterval)
	defer ticker.Stop()
	var coordinator net.Addr
	answered := time.Now()
	for {
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		var err error
		coordinator, err = g.beat(ctx, coordinator)
		switch {
		case err == nil:
			answered = time.Now()
			g.watchTopic(ctx)
		case errors.Is(err, kafka.RebalanceInProgress), errors.Is(err, kafka.IllegalGeneration),
			errors.Is(err, kafka.UnknownMemberId), errors.Is(err, kafka.GroupIdNotFound):
			answered = time.Now()
			g.end(err)
		case ctx.Err() != nil:
		case time.Since(answered) >= sessionTimeout:
			g.consumer.setUnready(fmt.Errorf("the session ran out: %w", err))
			g.end(err)
		default:
			g.consumer.link.reset()
		}
	}
}

// beat returns the coordinator's address if it took the heartbeat, and finds it if given nil.
// kafka-go routes every other group request itself, but sends this one to any broker.
func (g *Generation) beat(ctx context.Context, coordinator net.Addr) (net.Addr, error) {
	c := g.consumer
	ctx, cancel := context.WithTimeout(ctx, heartbeatTimeout)
	defer cancel()
	if coordinator == nil {
		found, err := c.link.FindCoordinator(ctx, &kafka.FindCoordinatorRequest{Key: c.group, KeyType: kafka.CoordinatorKeyTypeConsumer})
		if err == nil {
			err = found.Error
		}
		if err != nil {
			return nil, err
		}
		coordinator = kafka.TCP(net.JoinHostPort(found.Coordinator.Host, strconv.Itoa(found.Coordinator.Port)))
	}
	response, err := c.link.Heartbeat(ctx, &kafka.HeartbeatRequest{Addr: coordinator, GroupID: c.group, GenerationID: int32(g.id), MemberID: c.memberID})
	if err == nil {
		err = heartbeatError(response)
	}
	if err != nil {
		return nil, err
	}
	return coordinator, nil
}

// heartbeatError makes up for kafka-go v0.4.51, which decodes the response's two fields in the
// wrong order. The error code lands in the low 16 bits of the throttle time, and Error stays nil.
func heartbeatError(response *kafka.HeartbeatResponse) error {
	if code := int16(response.Throttle.Milliseconds()); code != 0 {
		return kafka.Error(code)
	}
	return response.Error
}

func (g *Generation) watchTopic(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, heartbeatInterval)
	defer cancel()
	topic, err := g.consumer.link.layout(ctx, g.consumer.topic)
	if isMissing(err) {
		g.loseTopic(err)
	} else if err == nil && len(topic.partitions) != len(g.all) {
		g.end(fmt.Errorf("the topic went from %d to %d partitions", len(g.all), len(topic.partitions)))
	}
}

func (g *Generation) loseTopic(cause error) {
	if !g.topicGone.Swap(true) {
		g.consumer.log.Warn().Str("topic", g.consumer.topic).Msg("the topic is gone: what is PENDING will be published again")
	}
	g.end(cause)
}
