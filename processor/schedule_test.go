package processor

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/afterbeat/afterbeat/schemas"
)

const success schemas.Class = ""

// bench drives a schedule on a clock of its own, with no jitter.
type bench struct {
	*schedule
	now time.Time
}

func newBench(slots int) *bench {
	return &bench{schedule: newSchedule(&gate{jitter: func() float64 { return 0 }}, newSlots(slots), windowKeys), now: time.Unix(1e9, 0)}
}

func (b *bench) deliverTo(partition int, name string) position {
	at := position{partition: partition, offset: b.unread[partition]}
	if !b.coalesce(keyName{key: name}, at) {
		b.add(keyName{key: name}, at, nil)
	}
	b.unread[partition]++
	return at
}

func (b *bench) deliver(names ...string) {
	for _, name := range names {
		b.deliverTo(0, name)
	}
}

func (b *bench) deliverMany(prefix string, count int) {
	for i := range count {
		b.deliver(fmt.Sprint(prefix, i))
	}
}

// startAll starts what may start now.
func (b *bench) startAll() []*key {
	var started []*key
	for k := b.start(b.now); k != nil; k = b.start(b.now) {
		started = append(started, k)
	}
	return started
}

// await moves the clock on until a key starts, as the shift's alarm would.
func (b *bench) await(t require.TestingT) (*key, time.Duration) {
	began := b.now
	for {
		if k := b.start(b.now); k != nil {
			return k, b.now.Sub(began)
		}
		at, ok := b.nextStart()
		require.True(t, ok, "no key will ever start")
		require.True(t, at.After(b.now), "the alarm would spin")
		b.now = at
	}
}

func (b *bench) end(class schemas.Class, keys ...*key) {
	for _, k := range keys {
		b.finish(k, class, b.now)
	}
}

func TestCommitStaysBelowTheOldestUnfinishedEntry(t *testing.T) {
	b := newBench(8)
	b.deliver("a", "b", "c")
	keys := b.startAll()
	b.end(success, keys[1], keys[2])
	require.Equal(t, map[int]int64{0: 0}, b.offsets())
	b.end(success, keys[0])
	require.Equal(t, map[int]int64{0: 3}, b.offsets())
}

func TestEntriesOfAWaitingKeyShareARunAndOneDuringARunCausesAnother(t *testing.T) {
	b := newBench(8)
	b.deliver("a", "a", "a")
	first := b.startAll()
	require.Len(t, first, 1)

	b.deliver("a", "a")
	require.Empty(t, b.startAll())
	b.end(success, first...)
	require.EqualValues(t, 3, b.offsets()[0])

	second := b.startAll()
	require.Len(t, second, 1)
	require.Same(t, first[0], second[0])
	b.end(success, second...)
	require.EqualValues(t, 5, b.offsets()[0])
	require.Empty(t, b.keys)
}

func TestStuckKeyWithEndlessEntriesHoldsNoMoreMemory(t *testing.T) {
	b := newBench(8)
	b.deliver("stuck")
	stuck := b.startAll()[0]
	for i := range 50_000 {
		b.deliver("stuck", fmt.Sprint(i))
		b.end(success, b.startAll()...)
	}
	require.Len(t, b.keys, 1)
	require.Len(t, stuck.covered, 1)
	require.Len(t, stuck.uncovered, 1)
	require.Less(t, cap(b.freshLine), 8)
	require.Zero(t, b.offsets()[0])
}

func TestOffsetsOfAReplacedLogCoverNoEntryOfTheNewOne(t *testing.T) {
	b := newBench(8)
	b.unread[0] = 90
	b.deliver("old")
	b.unread[0] = 0
	b.deliver("new", "old", "new")
	keys := b.startAll()
	b.end(success, keys[1])
	require.EqualValues(t, 1, b.offsets()[0])
	b.end(success, keys[0])
	require.EqualValues(t, 3, b.offsets()[0])
}

func TestKeyInBackoffHoldsNoSlot(t *testing.T) {
	b := newBench(1)
	b.deliver("failing", "healthy")
	b.end(schemas.Unavailable, b.startAll()...)
	require.Equal(t, "healthy", b.start(b.now).name.key)
}

func TestBackoffGrowsToItsLimitAndNeverGivesUp(t *testing.T) {
	for class, want := range map[schemas.Class][]int64{
		schemas.Unavailable: {0, 200, 400, 800, 1600, 3200, 5000},
		schemas.Refused:     {0, 200, 400, 800, 1000},
	} {
		b := newBench(1)
		b.deliver("k")
		for i := range 100 {
			k, waited := b.await(t)
			require.Equal(t, want[min(i, len(want)-1)], waited.Milliseconds(), "%s, run %d", class, i)
			b.end(class, k)
		}
	}
}

func TestJitterTakesOffUpToHalf(t *testing.T) {
	require.Equal(t, 150*time.Millisecond, backoff(1, maxBackoff, func() float64 { return 0.5 }))
}

// The model remembers every entry. An entry is finished by a successful run that began after it came.
func TestAnyHistoryKeepsKeysSerialAndCommitsExactlyWhatIsFinished(t *testing.T) {
	classes := []schemas.Class{success, schemas.Unavailable, schemas.Unavailable, schemas.Refused, schemas.Paused, schemas.Gone}
	rapid.Check(t, func(t *rapid.T) {
		const slots = 3
		b := newBench(slots)
		unfinished, seen := map[string][]position{}, map[string]int{}
		var running []*key
		began := func(k *key) {
			require.NotContains(t, running, k)
			running, seen[k.name.key] = append(running, k), len(unfinished[k.name.key])
		}
		end := func(i int, class schemas.Class) {
			k := running[i]
			running = slices.Delete(running, i, i+1)
			b.end(class, k)
			if class == success {
				unfinished[k.name.key] = unfinished[k.name.key][seen[k.name.key]:]
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"deliver": func(t *rapid.T) {
				name := fmt.Sprint(rapid.IntRange(0, 7).Draw(t, "key"))
				unfinished[name] = append(unfinished[name], b.deliverTo(rapid.IntRange(0, 1).Draw(t, "partition"), name))
			},
			"start": func(t *rapid.T) {
				b.now = b.now.Add(time.Duration(rapid.IntRange(0, 3000).Draw(t, "ms")) * time.Millisecond)
				for _, k := range b.startAll() {
					began(k)
				}
			},
			"finish": func(t *rapid.T) {
				if len(running) > 0 {
					end(rapid.IntRange(0, len(running)-1).Draw(t, "run"), rapid.SampledFrom(classes).Draw(t, "class"))
				}
			},
			"": func(t *rapid.T) {
				require.LessOrEqual(t, len(running), slots)
				for partition, offset := range b.offsets() {
					want := b.unread[partition]
					for _, entries := range unfinished {
						for _, at := range entries {
							if at.partition == partition {
								want = min(want, at.offset)
							}
						}
					}
					require.Equal(t, want, offset)
				}
			},
		})
		for len(b.keys) > 0 {
			if len(running) == 0 {
				k, waited := b.await(t)
				require.LessOrEqual(t, waited, maxBackoff)
				began(k)
			}
			end(0, success)
		}
		for _, entries := range unfinished {
			require.Empty(t, entries)
		}
	})
}
