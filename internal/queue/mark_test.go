package queue

import (
	"testing"

	"github.com/stretchr/testify/require"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"
)

func markAfter(t *testing.T, r rig, messages []Message) Mark {
	require.Nil(t, r.Publish(t.Context(), messages))
	mark, err := r.Mark(t.Context())
	require.NoError(t, err)
	return mark
}

func passed(t *testing.T, r rig, site string, mark Mark) bool {
	passed, err := r.Passed(t.Context(), site, mark)
	require.NoError(t, err)
	return passed
}

func TestMarkIsPassedOnceItsOwnGroupHasCommittedEveryPartition(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{Partitions: 2})
	mark := markAfter(t, r, numbered("a", 20))
	require.EqualValues(t, 20, mark[0]+mark[1])
	require.Nil(t, r.Publish(t.Context(), numbered("later", 20)))
	require.False(t, passed(t, r, "s", mark))

	commitAs(t, r, map[int]int64{0: mark[0], 1: mark[1] - 1})
	require.False(t, passed(t, r, "s", mark))
	commitAs(t, r, map[int]int64{1: mark[1]})
	require.True(t, passed(t, r, "s", mark))
	require.False(t, passed(t, r, "other", mark))
}

func TestMarkOfAnEmptyBrokerIsPassed(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{})
	mark := markAfter(t, r, nil)
	require.Equal(t, Mark{0, 0, 0, 0}, mark)
	require.True(t, passed(t, r, "s", mark))
}

func TestMarkIsPassedOnceKafkaHasLostAllBeforeIt(t *testing.T) {
	t.Parallel()
	r := onAnyBroker(t, Options{Partitions: 1})
	mark := markAfter(t, r, numbered("a", 10))
	r.deleteEntries(t, 9)
	require.False(t, passed(t, r, "s", mark))
	r.deleteEntries(t, 10)
	require.True(t, passed(t, r, "s", mark), "truncated")

	mark = markAfter(t, r, numbered("b", 10))
	r.deleteTopic(t, r.entries())
	require.True(t, passed(t, r, "s", mark), "deleted")
	require.Nil(t, r.Publish(t.Context(), numbered("c", 3)))
	require.True(t, passed(t, r, "s", mark), "recreated")
}

func TestBrokersErrorIsNeverReadAsPassed(t *testing.T) {
	t.Parallel()
	r := newRig(t, Options{})
	mark := markAfter(t, r, numbered("a", 20))
	for _, fault := range []kfake.Fault{
		{Keys: []kmsg.Key{kmsg.ListOffsets}, Partitions: []int32{1}, Err: kerr.KafkaStorageError, Count: -1},
		{Keys: []kmsg.Key{kmsg.OffsetFetch}, Err: kerr.CoordinatorLoadInProgress, Count: -1},
	} {
		handle := r.cluster.Fault(fault)
		passed, err := r.Passed(t.Context(), "s", mark)
		require.Error(t, err)
		require.False(t, passed)
		handle.Remove()
	}
}
