package processor

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

// shift is a target's work during one generation. Only the goroutine in loop touches the schedule.
type shift struct {
	target     *target
	generation Generation
	claims     map[int]schemas.Claim
	schedule   *schedule
	committer  *committer
	// batch holds the fetched records that the window has had no room for yet.
	batch queue.Batch
	// starts and results have a slot for each running key, so no send to them blocks.
	starts  chan *key
	results chan result
	// Runners start as they are needed, since most locations are idle most of the time.
	runners   int
	addRunner func()
}

type result struct {
	key *key
	err error
}

// work runs keys until the lease ends, a task is fenced, or stop closes and the keys have drained.
func (t *target) work(lease context.Context, stop <-chan struct{}, generation Generation, claims map[int]schemas.Claim) {
	sh := &shift{
		target:     t,
		generation: generation,
		claims:     claims,
		schedule:   newSchedule(t.gate, t.slots, t.processor.window),
		committer:  startCommitter(lease, generation, t.log),
		starts:     make(chan *key, t.slots.most),
		results:    make(chan result, t.slots.most),
	}
	running, cancel := context.WithCancel(lease)
	var runners sync.WaitGroup
	sh.addRunner = func() { runners.Go(func() { sh.runKeys(running) }) }
	sh.loop(lease, stop)

	cancel()
	close(sh.starts)
	runners.Wait()
	close(sh.results)
	for r := range sh.results {
		// An error may only be the cancellation, which says nothing about the target.
		if r.err == nil {
			sh.finish(r)
		}
	}
	sh.committer.finish(lease, sh.schedule.offsets())
}

func (sh *shift) runKeys(ctx context.Context) {
	for k := range sh.starts {
		if ctx.Err() != nil {
			return
		}
		sh.results <- result{key: k, err: k.task.Run(ctx)}
	}
}

func (sh *shift) loop(lease context.Context, stop <-chan struct{}) {
	commits := time.NewTicker(commitInterval)
	defer commits.Stop()
	alarm := time.NewTimer(0)
	defer alarm.Stop()
	var drainEnd <-chan time.Time
	for drainEnd == nil || sh.schedule.running > 0 {
		var batches <-chan queue.Batch
		var wake <-chan time.Time
		if drainEnd == nil && !isClosed(stop) {
			batches, wake = sh.advance(alarm)
		}
		select {
		case sh.batch = <-batches:
			sh.notePlace()
		case <-wake:
		case <-sh.target.resumed:
			sh.target.gate.probeNow()
		case <-commits.C:
			sh.target.tally.keys.Store(int64(len(sh.schedule.keys)))
			sh.committer.offer(sh.schedule.offsets())
		case r := <-sh.results:
			if r.err != nil && lease.Err() != nil {
				return
			}
			if schemas.ClassOf(r.err) == schemas.Fenced {
				sh.target.log.Info().Msg("another worker claimed a partition: joining the group again")
				return
			}
			sh.finish(r)
		case <-stop:
			stop, drainEnd = nil, time.After(sh.target.processor.options.Drain)
		case <-drainEnd:
			return
		case <-lease.Done():
			return
		}
	}
}

// advance fills the window and the slots. It returns what else, beside a result, could let it go
// further: a batch if there is room for one, and the alarm if a key waits only for time to pass.
func (sh *shift) advance(alarm *time.Timer) (batches <-chan queue.Batch, wake <-chan time.Time) {
	for len(sh.batch.Records) > 0 && !sh.schedule.full() {
		sh.take(sh.batch.Partition, sh.batch.Records[0])
		sh.batch.Records = sh.batch.Records[1:]
		sh.notePlace()
	}
	sh.target.flushParked()
	if !sh.schedule.full() {
		batches = sh.generation.Batches()
	}
	now := time.Now()
	for k := sh.schedule.start(now); k != nil; k = sh.schedule.start(now) {
		if sh.runners < sh.schedule.running {
			sh.runners++
			sh.addRunner()
		}
		sh.starts <- k
	}
	if at, ok := sh.schedule.nextStart(); ok {
		alarm.Reset(at.Sub(now))
		wake = alarm.C
	}
	return batches, wake
}

// notePlace tells the schedule where the part of the batch begins that it has not seen.
func (sh *shift) notePlace() {
	next := sh.batch.Next
	if len(sh.batch.Records) > 0 {
		next = sh.batch.Records[0].Offset
	}
	sh.schedule.unread[sh.batch.Partition] = next
}

// take puts a record's key on the schedule, unless the record is to be skipped or parked.
func (sh *shift) take(partition int, record queue.Record) {
	name, ours, err := readEntry(record.Value, sh.target.targetName)
	if err != nil {
		sh.target.park(partition, record, err)
	}
	at := position{partition: partition, offset: record.Offset}
	if !ours || sh.schedule.coalesce(name, at) {
		return
	}
	if sh.target.location {
		sh.schedule.add(name, at, sh.target.processor.newMove(schemas.BlobTarget{Location: sh.target.name, Blob: name.blob}))
		return
	}
	// Only the holder of the key's own partition may run it, or two workers could run it at once.
	claim, held := sh.claims[sh.generation.PartitionOf(schemas.RecordKey(name.bucket, name.key))]
	if !held {
		sh.target.skipLog.Info().Int("partition", partition).Int64("offset", record.Offset).
			Msg("skipped an entry whose key belongs to another worker's partition: if PENDING, it will be published again")
		return
	}
	target := schemas.Target{Site: sh.target.name, Bucket: name.bucket, Key: name.key, Claim: claim}
	sh.schedule.add(name, at, sh.target.processor.newTask(target))
}

func (sh *shift) finish(r result) {
	sh.target.tally.count(r.err)
	if errors.Is(r.err, tasks.ErrGivenUp) {
		sh.target.skipLog.Warn().Err(r.err).Str("blob", r.key.name.blob).Msg("a move was refused")
		r.err = nil
	}
	before := sh.target.gate.state
	sh.schedule.finish(r.key, schemas.ClassOf(r.err), time.Now())
	sh.target.logChange(before, r.err)
}

func isClosed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}
