package queue

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/segmentio/kafka-go"
)

// The group protocol is spoken here, and not through kafka-go's ConsumerGroup, which cannot be
// interrupted while it joins and keeps an empty assignment for good if the topic was missing.
const (
	// sessionTimeout is how long a killed member holds its partitions: the least that Kafka allows by default.
	sessionTimeout = 6 * time.Second
	// rebalanceTimeout must stay below requestTimeout, as a join may take that long to be answered.
	rebalanceTimeout = 15 * time.Second
	leaveTimeout     = 2 * time.Second

	protocolType = "consumer"
	// protocolName is our own because every assignment carries the number of partitions. It also
	// keeps a stray consumer that was given our group's name from taking partitions.
	protocolName = "afterbeat-roundrobin"
	countBytes   = 4
)

func (c *Consumer) join(ctx context.Context) (*Generation, error) {
	c.link.reset()
	topic, err := c.link.layout(ctx, c.topic)
	if err != nil {
		return nil, err
	}
	joined, err := c.enter(ctx)
	if err != nil {
		return nil, fmt.Errorf("join: %w", err)
	}
	synced, err := c.link.SyncGroup(ctx, &kafka.SyncGroupRequest{
		GroupID: c.group, GenerationID: joined.GenerationID, MemberID: c.memberID,
		ProtocolType: protocolType, ProtocolName: protocolName,
		Assignments: assign(c.topic, len(topic.partitions), joined.Members),
	})
	if err == nil {
		err = synced.Error
	}
	if err != nil {
		return nil, fmt.Errorf("get an assignment: %w", err)
	}
	if len(synced.Assignment.UserData) != countBytes {
		return nil, errors.New("the assignment lacks the number of partitions")
	}
	generation := &Generation{
		consumer: c,
		id:       joined.GenerationID,
		all:      sequence(int(binary.BigEndian.Uint32(synced.Assignment.UserData))),
		assigned: synced.Assignment.AssignedPartitions[c.topic],
		batches:  make(chan Batch),
	}
	generation.starts, err = c.link.committed(ctx, c.group, c.topic, generation.assigned)
	return generation, err
}

// enter returns once the group has formed.
func (c *Consumer) enter(ctx context.Context) (*kafka.JoinGroupResponse, error) {
	for {
		response, err := c.link.JoinGroup(ctx, &kafka.JoinGroupRequest{
			GroupID: c.group, MemberID: c.memberID,
			SessionTimeout: sessionTimeout, RebalanceTimeout: rebalanceTimeout,
			ProtocolType: protocolType,
			Protocols: []kafka.GroupProtocol{
				{Name: protocolName, Metadata: kafka.GroupProtocolSubscription{Topics: []string{c.topic}}},
			},
		})
		switch {
		case err != nil:
			return nil, err
		case response.Error == nil:
			c.memberID = response.MemberID
			return response, nil
		case errors.Is(response.Error, kafka.MemberIDRequired) && c.memberID == "":
			c.memberID = response.MemberID
		case errors.Is(response.Error, kafka.UnknownMemberId) && c.memberID != "":
			c.memberID = ""
		default:
			return nil, response.Error
		}
	}
}

// assign deals the partitions out. Only the group's leader is told of any members.
func assign(topic string, count int, members []kafka.JoinGroupResponseMember) []kafka.SyncGroupRequestAssignment {
	slices.SortFunc(members, func(a, b kafka.JoinGroupResponseMember) int { return cmp.Compare(a.ID, b.ID) })
	assignments := make([]kafka.SyncGroupRequestAssignment, len(members))
	for i, member := range members {
		var share []int
		for partition := i; partition < count; partition += len(members) {
			share = append(share, partition)
		}
		assignments[i] = kafka.SyncGroupRequestAssignment{
			MemberID: member.ID,
			Assignment: kafka.GroupProtocolAssignment{
				AssignedPartitions: map[string][]int{topic: share},
				UserData:           binary.BigEndian.AppendUint32(nil, uint32(count)),
			},
		}
	}
	return assignments
}

// leave spares the other members the wait for our session to time out.
func (c *Consumer) leave(ctx context.Context) {
	if c.memberID == "" {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTimeout)
	defer cancel()
	request := &kafka.LeaveGroupRequest{GroupID: c.group, Members: []kafka.LeaveGroupRequestMember{{ID: c.memberID}}}
	if _, err := c.link.LeaveGroup(ctx, request); err != nil {
		c.log.Debug().Err(err).Msg("could not leave the consumer group: the session will time out")
	}
}
