package queue

import (
	"context"
	"errors"
	"fmt"

	"github.com/segmentio/kafka-go"
)

// noOffset is what Kafka reports for a partition to which a group has committed nothing.
const noOffset = -1

// extent is the offsets that a partition holds: from first up to, but without, end.
type extent struct{ first, end int64 }

func (l link) extents(ctx context.Context, topic string, partitions []int) (map[int]extent, error) {
	var requests []kafka.OffsetRequest
	for _, partition := range partitions {
		requests = append(requests, kafka.FirstOffsetOf(partition), kafka.LastOffsetOf(partition))
	}
	response, err := l.ListOffsets(ctx, &kafka.ListOffsetsRequest{Topics: map[string][]kafka.OffsetRequest{topic: requests}})
	if err != nil {
		return nil, fmt.Errorf("list the offsets of topic %s: %w", topic, err)
	}
	extents := make(map[int]extent, len(partitions))
	for _, found := range response.Topics[topic] {
		if found.Error != nil {
			return nil, fmt.Errorf("list the offsets of topic %s, partition %d: %w", topic, found.Partition, found.Error)
		}
		extents[found.Partition] = extent{first: found.FirstOffset, end: found.LastOffset}
	}
	return extents, nil
}

// committed returns a group's offset, or noOffset, for each of the partitions.
func (l link) committed(ctx context.Context, group, topic string, partitions []int) (map[int]int64, error) {
	offsets := make(map[int]int64, len(partitions))
	for _, partition := range partitions {
		offsets[partition] = noOffset
	}
	if len(partitions) == 0 {
		return offsets, nil
	}
	response, err := l.OffsetFetch(ctx, &kafka.OffsetFetchRequest{GroupID: group, Topics: map[string][]int{topic: partitions}})
	if err == nil {
		err = response.Error
	}
	if errors.Is(err, kafka.GroupIdNotFound) {
		return offsets, nil
	}
	if err != nil {
		return nil, fmt.Errorf("read the offsets of group %s: %w", group, err)
	}
	for _, found := range response.Topics[topic] {
		if found.Error != nil {
			return nil, fmt.Errorf("read the offset of group %s, partition %d: %w", group, found.Partition, found.Error)
		}
		offsets[found.Partition] = found.CommittedOffset
	}
	return offsets, nil
}
