package queue

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/segmentio/kafka-go"

	"github.com/afterbeat/afterbeat/internal/periodic"
)

const (
	leaderWait = 30 * time.Second
	leaderPoll = 100 * time.Millisecond
)

// EnsureTopics creates those of its topics that are missing, and waits until every partition
// has a leader. It returns an error at once if no broker answers.
func (c *Client) EnsureTopics(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, leaderWait)
	defer cancel()
	for {
		c.link.reset()
		err := c.createMissing(ctx)
		if err == nil {
			err = c.checkLeaders(ctx)
		}
		if err == nil {
			return nil
		}
		if code, ok := errors.AsType[kafka.Error](err); !ok || !code.Temporary() || periodic.Sleep(ctx, leaderPoll) != nil {
			return fmt.Errorf("prepare the topics on Kafka at %s: %w", strings.Join(c.options.Brokers, ","), err)
		}
	}
}

// createMissing looks before it creates, so that it needs no right to create topics that exist.
func (c *Client) createMissing(ctx context.Context) error {
	var missing []kafka.TopicConfig
	for _, name := range c.topicNames() {
		_, err := c.link.layout(ctx, name)
		if isMissing(err) {
			missing = append(missing, kafka.TopicConfig{
				Topic: name, NumPartitions: c.options.Partitions, ReplicationFactor: c.options.ReplicationFactor,
			})
		} else if err != nil {
			return err
		}
	}
	if len(missing) == 0 {
		return nil
	}
	response, err := c.link.CreateTopics(ctx, &kafka.CreateTopicsRequest{Topics: missing})
	if err != nil {
		return err
	}
	for _, topic := range missing {
		switch err := response.Errors[topic.Topic]; {
		case err == nil:
			c.options.Log.Debug().Str("topic", topic.Topic).Int("partitions", topic.NumPartitions).Msg("created a topic")
		case errors.Is(err, kafka.TopicAuthorizationFailed), errors.Is(err, kafka.ClusterAuthorizationFailed):
			return fmt.Errorf("topic %s is missing, and this user may not create it: %w", topic.Topic, err)
		case errors.Is(err, kafka.InvalidReplicationFactor) && topic.ReplicationFactor != brokerDefault:
			return fmt.Errorf("create topic %s: a replication factor of %d needs as many brokers: %w", topic.Topic, topic.ReplicationFactor, err)
		case !errors.Is(err, kafka.TopicAlreadyExists):
			return fmt.Errorf("create topic %s: %w", topic.Topic, err)
		}
	}
	return nil
}

func (c *Client) checkLeaders(ctx context.Context) error {
	for _, name := range c.topicNames() {
		topic, err := c.link.layout(ctx, name)
		if err != nil {
			return err
		}
		if partition := slices.Index(topic.leaders, kafka.Broker{}); partition >= 0 {
			return fmt.Errorf("topic %s, partition %d: %w", name, partition, kafka.LeaderNotAvailable)
		}
		// Apache Kafka names a new partition's leader before that has opened its log.
		if _, err := c.link.extents(ctx, name, topic.partitions); err != nil {
			return err
		}
	}
	return nil
}

// layout is a topic's partitions.
type layout struct {
	partitions []int
	// leaders is indexed by partition, and holds the zero Broker where there is no leader.
	leaders []kafka.Broker
}

// layout answers from the link's cached view.
func (l link) layout(ctx context.Context, name string) (layout, error) {
	response, err := l.Metadata(ctx, &kafka.MetadataRequest{Topics: []string{name}})
	if err != nil {
		return layout{}, l.explain(err)
	}
	topic := response.Topics[0]
	if topic.Error == nil && len(topic.Partitions) == 0 {
		topic.Error = kafka.LeaderNotAvailable
	}
	if topic.Error != nil {
		return layout{}, fmt.Errorf("topic %s: %w", name, topic.Error)
	}
	leaders := make([]kafka.Broker, len(topic.Partitions))
	for i, partition := range topic.Partitions {
		if !errors.Is(partition.Error, kafka.LeaderNotAvailable) {
			leaders[i] = partition.Leader
		}
	}
	return layout{partitions: sequence(len(leaders)), leaders: leaders}, nil
}

func isMissing(err error) bool { return errors.Is(err, kafka.UnknownTopicOrPartition) }

// partitionOf places a key as Kafka's Java client does.
func partitionOf(key []byte, partitions []int) int {
	return kafka.Murmur2Balancer{Consistent: true}.Balance(kafka.Message{Key: key}, partitions...)
}

func sequence(count int) []int {
	numbers := make([]int, count)
	for i := range numbers {
		numbers[i] = i
	}
	return numbers
}
