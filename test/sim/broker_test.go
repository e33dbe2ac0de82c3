package sim

import (
	"context"
	"encoding/json"
	"errors"
	"hash/crc32"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/processor"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	partitions = 2
	// sessionTimeout is how long a group waits for a member that has stalled.
	sessionTimeout = time.Second
)

// broker stands for Kafka. It mistreats the entries. The status topic is the users', and keeps what was acknowledged.
type broker struct {
	world *world

	mu sync.Mutex
	// logs has each partition's entries by offset. One that was lost is nil.
	logs   [partitions][][]byte
	groups map[string]*group
	// changed is closed, and replaced, when a log or a group changes.
	changed chan struct{}
}

type group struct {
	members    []*member
	generation int
	committed  [partitions]int64
}

func newBroker(w *world) *broker {
	return &broker{world: w, groups: map[string]*group{}, changed: make(chan struct{})}
}

// change edits the broker, and wakes all who wait.
func (b *broker) change(edit func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	edit()
	close(b.changed)
	b.changed = make(chan struct{})
}

// await calls ready under the lock until it holds, and reports false if ctx ends first.
func (b *broker) await(ctx context.Context, ready func() bool) bool {
	for ctx.Err() == nil {
		b.mu.Lock()
		holds, changed := ready(), b.changed
		b.mu.Unlock()
		if holds {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return false
}

func (b *broker) group(name string) *group {
	if b.groups[name] == nil {
		b.groups[name] = &group{}
	}
	return b.groups[name]
}

func partitionOf(key []byte) int { return int(crc32.ChecksumIEEE(key)>>7) % partitions }

func (b *broker) append(m queue.Message) {
	b.change(func() { b.logs[partitionOf(m.Key)] = append(b.logs[partitionOf(m.Key)], m.Value) })
}

// loseEntries loses all of them, and has the groups form again.
func (b *broker) loseEntries() {
	b.change(func() {
		for _, log := range b.logs {
			clear(log)
		}
		for _, g := range b.groups {
			g.generation++
		}
	})
}

// loseOffsets has every group read the topic again.
func (b *broker) loseOffsets() {
	b.change(func() {
		for _, g := range b.groups {
			g.generation, g.committed = g.generation+1, [partitions]int64{}
		}
	})
}

// expel takes a process out of its groups.
func (b *broker) expel(p *process) {
	b.change(func() {
		for _, g := range b.groups {
			g.remove(func(m *member) bool { return m.process == p })
		}
	})
}

func (g *group) remove(gone func(*member) bool) {
	if slices.ContainsFunc(g.members, gone) {
		g.members, g.generation = slices.DeleteFunc(g.members, gone), g.generation+1
	}
}

// producer is a populator's way to the broker.
type producer struct {
	*broker
	from *process
}

func (p producer) Publish(ctx context.Context, messages []queue.Message) []error {
	w, failure := p.world, errors.New("the broker has not acknowledged it")
	errs := slices.Repeat([]error{failure}, len(messages))
	if !sleep(ctx, w.dice.between("publish", time.Millisecond, 10*time.Millisecond)) || !p.from.step("a publish") {
		return errs
	}
	for i, m := range messages {
		name := string(m.Topic) + " " + string(m.Key)
		if w.strikes(publishFails, name) {
			return errs
		}
		if p.take(m, name); p.from.dead() || w.strikes(ackLost, name) {
			return errs
		}
		errs[i] = nil
	}
	return nil
}

func (p producer) take(m queue.Message, name string) {
	switch w := p.world; {
	case m.Topic == schemas.TopicStatus:
		var event schemas.StatusEvent
		err := json.Unmarshal(m.Value, &event)
		w.locked(func() {
			if w.model.events = append(w.model.events, event); err != nil {
				w.breaks(announced, "the event %q: %v", m.Value, err)
			}
		})
	case m.Topic == schemas.TopicFailed, w.strikes(entryLost, name):
	case w.strikes(entryRepeated, name):
		p.append(m)
		fallthrough
	case w.strikes(entryDelayed, name):
		w.later(w.dice.between(name, 0, 3*time.Second), func() { p.append(m) })
	default:
		p.append(m)
	}
}

func (p producer) Mark(context.Context) (mark queue.Mark, _ error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, log := range p.logs {
		mark = append(mark, int64(len(log)))
	}
	return mark, nil
}

func (p producer) Passed(_ context.Context, target string, mark queue.Mark) (bool, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for partition, offset := range mark {
		if p.group(target).committed[partition] < offset {
			return false, nil
		}
	}
	return true, nil
}

// member is a processor's place in a group.
type member struct {
	*broker
	process *process
	group   string
	// working is the generation that it has not left yet, or 0.
	working int
}

func (*member) Ready() error { return nil }

func (m *member) Run(ctx context.Context, work func(context.Context, processor.Generation)) {
	defer m.change(func() { m.broker.group(m.group).remove(func(other *member) bool { return other == m }) })
	for sleep(ctx, m.world.dice.between("join "+m.group, 5*time.Millisecond, 100*time.Millisecond)) {
		m.process.awaitThaw()
		g := m.join(ctx)
		if g == nil {
			return
		}
		lease, end := context.WithCancel(m.process.ctx)
		var aides sync.WaitGroup
		aides.Go(func() {
			// It learns of a rebalance with its next heartbeat, and goes on until then.
			m.await(lease, func() bool { return g.of.generation != g.number })
			m.process.awaitThaw()
			sleep(lease, m.world.dice.between("heartbeat "+m.group, 0, 300*time.Millisecond))
			end()
		})
		for _, partition := range g.assigned {
			aides.Go(func() { g.fetch(lease, partition) })
		}
		work(lease, g)
		end()
		aides.Wait()
		m.change(func() { m.working = 0 })
	}
}

// join waits until no member works in an earlier generation. One that was expelled is not waited for.
func (m *member) join(ctx context.Context) (joined *generation) {
	var g *group
	m.change(func() {
		if g = m.broker.group(m.group); !slices.Contains(g.members, m) {
			g.members, g.generation = append(g.members, m), g.generation+1
		}
	})
	m.await(ctx, func() bool {
		if slices.ContainsFunc(g.members, func(other *member) bool { return other.working != 0 && other.working != g.generation }) {
			return false
		}
		joined = &generation{member: m, of: g, number: g.generation, starts: g.committed, batches: make(chan queue.Batch)}
		if m.working = g.generation; !slices.Contains(g.members, m) {
			joined.number = -1
		}
		for partition := range partitions {
			if len(g.members) > 0 && g.members[partition%len(g.members)] == m {
				joined.assigned = append(joined.assigned, partition)
			}
		}
		return true
	})
	return joined
}

type generation struct {
	*member
	of       *group
	number   int
	assigned []int
	starts   [partitions]int64
	batches  chan queue.Batch
}

func (g *generation) Partitions() []int           { return g.assigned }
func (*generation) PartitionOf(key []byte) int    { return partitionOf(key) }
func (g *generation) Batches() <-chan queue.Batch { return g.batches }

func (g *generation) Commit(_ context.Context, offsets map[int]int64) error {
	if g.process.stalled() > 0 || !g.process.step("an offset commit") || g.world.strikes(offsetsLost, g.group) {
		return errors.New("the broker has not answered")
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.of.generation != g.number {
		return errors.New("the generation has ended")
	}
	for partition, offset := range offsets {
		g.of.committed[partition] = offset
	}
	return nil
}

func (g *generation) fetch(lease context.Context, partition int) {
	for next := g.starts[partition]; ; {
		batch := queue.Batch{Partition: partition}
		found := g.await(lease, func() bool {
			from := next
			for log := g.logs[partition]; next < int64(len(log)); next++ {
				if log[next] != nil {
					batch.Records = append(batch.Records, queue.Record{Offset: next, Value: log[next]})
				}
			}
			batch.Next = next
			return next > from
		})
		if !found {
			return
		}
		select {
		case g.batches <- batch:
		case <-lease.Done():
			return
		}
	}
}
