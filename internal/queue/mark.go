package queue

import (
	"context"

	"github.com/afterbeat/afterbeat/schemas"
)

// Mark is a moment in the replication topic: the end offset of each partition.
type Mark []int64

// Mark returns a mark that lies after every entry acknowledged so far. It creates missing topics.
func (c *Client) Mark(ctx context.Context) (Mark, error) {
	extents, err := c.replicationExtents(ctx)
	if isMissing(err) {
		if err = c.EnsureTopics(ctx); err == nil {
			extents, err = c.replicationExtents(ctx)
		}
	}
	if err != nil {
		return nil, err
	}
	mark := make(Mark, len(extents))
	for partition := range mark {
		mark[partition] = extents[partition].end
	}
	return mark, nil
}

// Passed reports whether no entry before the mark is still to be worked on for a target: on every
// partition, the target's group has committed them all, or Kafka no longer has any of them.
func (c *Client) Passed(ctx context.Context, target string, mark Mark) (bool, error) {
	extents, err := c.replicationExtents(ctx)
	if isMissing(err) {
		return true, nil
	}
	if err != nil {
		return false, err
	}
	committed, err := afresh(c.link, func() (map[int]int64, error) {
		return c.link.committed(ctx, c.groupName(target), c.topicName(schemas.TopicReplication), sequence(len(extents)))
	})
	if err != nil {
		return false, err
	}
	return mark.passed(extents, committed), nil
}

func (m Mark) passed(extents map[int]extent, committed map[int]int64) bool {
	passed := true
	for partition, offset := range m {
		held, exists := extents[partition]
		if !exists || held.end < offset {
			// Partitions neither vanish nor shrink, so this is not the topic that was marked.
			return true
		}
		passed = passed && max(held.first, committed[partition]) >= offset
	}
	return passed
}

func (c *Client) replicationExtents(ctx context.Context) (map[int]extent, error) {
	topic := c.topicName(schemas.TopicReplication)
	return afresh(c.link, func() (map[int]extent, error) {
		found, err := c.link.layout(ctx, topic)
		if err != nil {
			return nil, err
		}
		return c.link.extents(ctx, topic, found.partitions)
	})
}
