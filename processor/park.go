package processor

import (
	"context"
	"encoding/json"
	"sync/atomic"
	"time"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// parkTimeout is the longest that parking holds up a target, and parkPause how long it is not tried after a failure.
	parkTimeout = 15 * time.Second
	parkPause   = time.Minute
)

// parking is a target's way to the topic of parked entries. Only the goroutine of its shift uses it.
type parking struct {
	waiting []queue.Message
	retryAt time.Time
}

// parkedTally counts for all targets, which come and go.
type parkedTally struct{ kept, dropped atomic.Int64 }

// Parked returns how many unusable entries have gone to the topic of parked entries, and how many it has not taken.
func (p *Processor) Parked() (kept, dropped int64) {
	return p.parked.kept.Load(), p.parked.dropped.Load()
}

// park sets a record aside, for flushParked.
func (t *target) park(partition int, record queue.Record, cause error) {
	t.skipLog.Warn().Err(cause).Int("partition", partition).Int64("offset", record.Offset).
		Str("entry", excerpt(record.Value)).Msg("parking an entry that cannot be used")
	value, _ := json.Marshal(schemas.ParkedEntry{ // it always encodes
		SchemaVersion: schemas.SchemaVersion, Target: t.name, Partition: partition, Offset: record.Offset, Cause: cause.Error(),
		Time: time.Now().UTC(), Size: len(record.Value), Value: record.Value[:min(len(record.Value), schemas.MaxEntryBytes)],
	})
	t.parking.waiting = append(t.parking.waiting, queue.Message{Topic: schemas.TopicParked, Key: []byte(t.name), Value: value})
}

// flushParked comes before the records' offsets can be committed, so it outlasts the lease. What Kafka does not take is
// dropped: an entry is only a hint, and must block nothing.
func (t *target) flushParked() {
	messages := t.parking.waiting
	if len(messages) == 0 {
		return
	}
	t.parking.waiting = nil
	dropped := len(messages)
	if t.processor.options.Park != nil && time.Now().After(t.parking.retryAt) {
		ctx, cancel := context.WithTimeout(context.Background(), parkTimeout)
		defer cancel()
		dropped = 0
		for _, err := range t.processor.options.Park(ctx, messages) {
			if err == nil {
				continue
			}
			if dropped++; dropped == 1 {
				t.parking.retryAt = time.Now().Add(parkPause)
				t.log.Warn().Err(err).Msg("cannot write to the topic of parked entries: dropping them for a minute")
			}
		}
	}
	t.processor.parked.kept.Add(int64(len(messages) - dropped))
	t.processor.parked.dropped.Add(int64(dropped))
}
