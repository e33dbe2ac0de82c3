package processor

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/queue"
)

func TestEntriesThatKafkaWillNotParkAreCountedAndDropped(t *testing.T) {
	r := newBareRig(t).connectEmbedded(queue.Options{})
	require.NoError(t, r.broker.Close())
	p := r.build(Options{Park: r.queue.Park}, succeed)
	site := newTarget(p, targetName{name: "s"}, nil)
	for range 3 {
		site.park(0, queue.Record{}, errors.New("it is empty"))
		site.flushParked()
	}
	kept, dropped := p.Parked()
	require.Equal(t, [2]int64{0, 3}, [2]int64{kept, dropped})
	require.Equal(t, 1, r.logged("cannot write to the topic of parked entries"))
}
