package queue

import (
	"context"
	"errors"
	"fmt"

	"github.com/segmentio/kafka-go"
	"github.com/segmentio/kafka-go/protocol"
	"github.com/segmentio/kafka-go/protocol/produce"
)

// lane is the messages for one partition, in order. One batch of it is in flight at a time.
type lane struct {
	topic     string
	partition int
	waiting   []int
	// inFlight counts the messages at the head of waiting that the present request carries.
	inFlight int
	// maxRecords shrinks when the broker finds a batch too large.
	maxRecords int
}

// produce sends the next batch of each lane in one request. kafka-go's Writer is of no use here:
// it waits on a timer for a batch to fill, and its Client sends one partition a request.
func (p *publication) produce(ctx context.Context, lanes []*lane) {
	request := &produce.Request{Acks: int16(kafka.RequireAll), Timeout: int32(requestTimeout.Milliseconds() / 2)}
	for i, l := range lanes {
		if i == 0 || lanes[i-1].topic != l.topic {
			request.Topics = append(request.Topics, produce.RequestTopic{Topic: l.topic})
		}
		topic := &request.Topics[len(request.Topics)-1]
		topic.Partitions = append(topic.Partitions, produce.RequestPartition{
			Partition: int32(l.partition), RecordSet: protocol.RecordSet{Records: p.nextBatch(l)},
		})
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	response, err := p.client.link.transport.RoundTrip(ctx, p.client.link.Addr, request)
	for _, l := range lanes {
		if err != nil {
			p.advance(l, err)
		} else {
			p.advance(l, l.verdict(response.(*produce.Response)))
		}
	}
}

func (p *publication) nextBatch(l *lane) protocol.RecordReader {
	candidates := l.waiting[:min(len(l.waiting), l.maxRecords)]
	records := make([]protocol.Record, 0, len(candidates))
	size := 0
	for _, i := range candidates {
		message := p.messages[i]
		if size += message.size(); size > maxBatchBytes {
			break
		}
		records = append(records, protocol.Record{Key: protocol.NewBytes(message.Key), Value: protocol.NewBytes(message.Value)})
	}
	l.inFlight = len(records)
	return protocol.NewRecordReader(records...)
}

func (l *lane) verdict(response *produce.Response) error {
	for _, topic := range response.Topics {
		for _, partition := range topic.Partitions {
			if topic.Topic != l.topic || int(partition.Partition) != l.partition {
				continue
			}
			if partition.ErrorCode != 0 {
				return kafka.Error(partition.ErrorCode)
			}
			return nil
		}
	}
	return errors.New("the broker's answer leaves the partition out")
}

// advance applies the outcome of a lane's batch.
func (p *publication) advance(l *lane, err error) {
	settled := l.inFlight
	tooLarge := errors.Is(err, kafka.MessageSizeTooLarge) || errors.Is(err, kafka.RecordListTooLarge)
	switch {
	case tooLarge && l.inFlight > 1:
		// The broker does not say which message is at fault, if any one is. Halving finds out.
		l.maxRecords = l.inFlight / 2
		return
	case tooLarge:
		err = fmt.Errorf("%w by topic %s: %w", ErrRejected, l.topic, err)
	case err != nil:
		// The rest fails too, so that nothing overtakes a message that will be sent again.
		settled = len(l.waiting)
		err = fmt.Errorf("write to topic %s, partition %d: %w", l.topic, l.partition, err)
	}
	p.settle(l.waiting[:settled], err)
	l.waiting = l.waiting[settled:]
}
