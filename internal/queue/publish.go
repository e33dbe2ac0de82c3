package queue

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/segmentio/kafka-go"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// maxBatchBytes keeps a record batch within Kafka's default message.max.bytes.
	maxBatchBytes = 1_000_000
	// recordOverhead is the most that the wire format adds to a record without headers.
	recordOverhead  = 36
	publishAttempts = 3
	publishBackoff  = 100 * time.Millisecond
)

// ErrRejected marks a message that can never be written, because it is too large.
var ErrRejected = errors.New("message rejected")

// Message is a record for one of the topics. Its key picks the partition.
type Message struct {
	Topic      schemas.Topic
	Key, Value []byte
}

func (m Message) size() int { return len(m.Key) + len(m.Value) + recordOverhead }

// Publish writes messages without delay, keeping the order of those with the same topic and key.
// It returns nil if all replicas acknowledged every message, and otherwise one slot for each
// message, nil for those that were written. A message that failed with anything but ErrRejected
// may have been written all the same, and no later message of its key was sent after it.
func (c *Client) Publish(ctx context.Context, messages []Message) []error {
	p := &publication{client: c, messages: messages, errs: make([]error, len(messages))}
	pending := sequence(len(messages))
	for attempt := 1; ; attempt++ {
		p.write(ctx, pending)
		pending = slices.DeleteFunc(pending, func(i int) bool { return p.errs[i] == nil || errors.Is(p.errs[i], ErrRejected) })
		if len(pending) == 0 || attempt == publishAttempts || periodic.Sleep(ctx, time.Duration(attempt-1)*publishBackoff) != nil {
			break
		}
		c.link.reset()
		if slices.ContainsFunc(p.errs, isMissing) {
			c.options.Log.Warn().Msg("a Kafka topic is missing: creating it")
			if err := c.EnsureTopics(ctx); err != nil {
				p.settle(pending, err)
				break
			}
		}
	}
	if slices.ContainsFunc(p.errs, func(err error) bool { return err != nil }) {
		return p.errs
	}
	return nil
}

// publication is one call of Publish. It names messages by their index.
type publication struct {
	client   *Client
	messages []Message
	errs     []error
}

func (p *publication) settle(indexes []int, err error) {
	for _, i := range indexes {
		p.errs[i] = err
	}
}

// write tries each pending message once. The partitions of one broker share a request.
func (p *publication) write(ctx context.Context, pending []int) {
	var brokers sync.WaitGroup
	for _, lanes := range p.route(ctx, pending) {
		brokers.Go(func() {
			for len(lanes) > 0 {
				p.produce(ctx, lanes)
				lanes = slices.DeleteFunc(lanes, func(l *lane) bool { return len(l.waiting) == 0 })
			}
		})
	}
	brokers.Wait()
}

// route sorts messages into lanes, by leader. The lanes of one topic are adjacent.
func (p *publication) route(ctx context.Context, pending []int) map[kafka.Broker][]*lane {
	byTopic := map[schemas.Topic][]int{}
	for _, i := range pending {
		if size := p.messages[i].size(); size > maxBatchBytes {
			p.errs[i] = fmt.Errorf("%w: it takes %d bytes, and the limit is %d", ErrRejected, size, maxBatchBytes)
			continue
		}
		byTopic[p.messages[i].Topic] = append(byTopic[p.messages[i].Topic], i)
	}
	byLeader := map[kafka.Broker][]*lane{}
	for topic, indexes := range byTopic {
		name := p.client.topicName(topic)
		found, err := p.client.link.layout(ctx, name)
		if err != nil {
			p.settle(indexes, err)
			continue
		}
		lanes := make([]*lane, len(found.partitions))
		for _, i := range indexes {
			partition := partitionOf(p.messages[i].Key, found.partitions)
			if lanes[partition] == nil {
				lanes[partition] = &lane{topic: name, partition: partition, maxRecords: len(indexes)}
				leader := found.leaders[partition]
				byLeader[leader] = append(byLeader[leader], lanes[partition])
			}
			lanes[partition].waiting = append(lanes[partition].waiting, i)
		}
	}
	return byLeader
}
