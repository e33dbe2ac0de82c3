package queue

import (
	"context"
	"fmt"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol/metadata"
)

// TopicState is a topic as the brokers see it.
type TopicState struct {
	Name       string           `json:"name"`
	Partitions []PartitionState `json:"partitions"`
}

// PartitionState names brokers by their ids. Leader is -1 while there is none.
type PartitionState struct {
	ID       int32   `json:"id"`
	Leader   int32   `json:"leader"`
	Replicas []int32 `json:"replicas"`
	InSync   []int32 `json:"isrs"`
}

// Healthy reports whether the partition has a leader, and all its replicas in sync.
func (p PartitionState) Healthy() bool { return p.Leader >= 0 && len(p.InSync) == len(p.Replicas) }

// Describe asks the brokers for the three topics. One that is missing is an error.
func (c *Client) Describe(ctx context.Context) ([]TopicState, error) {
	// A link of its own, since one that is in use keeps its last view when no broker answers.
	link := c.newLink()
	defer link.reset()
	// Not Client.Metadata, which gives every broker that is offline the id 0.
	response, err := link.transport.RoundTrip(ctx, link.Addr, &metadata.Request{TopicNames: c.topicNames()})
	if err != nil {
		return nil, link.explain(err)
	}
	var topics []TopicState
	for _, topic := range response.(*metadata.Response).Topics {
		if topic.ErrorCode != 0 {
			return nil, fmt.Errorf("topic %s: %w", topic.Name, kafka.Error(topic.ErrorCode))
		}
		state := TopicState{Name: topic.Name, Partitions: []PartitionState{}}
		for _, p := range topic.Partitions {
			state.Partitions = append(state.Partitions, PartitionState{
				ID: p.PartitionIndex, Leader: p.LeaderID, Replicas: append([]int32{}, p.ReplicaNodes...), InSync: append([]int32{}, p.IsrNodes...),
			})
		}
		topics = append(topics, state)
	}
	return topics, nil
}
