package processor

import (
	"context"
	"maps"
	"time"

	"github.com/rs/zerolog"
)

const (
	commitInterval = time.Second
	// lastCommitTimeout bounds a rebalance's wait for the commit. Without it entries only repeat.
	lastCommitTimeout = 2 * time.Second
	// quietCommits is how many commits in a row may fail without a warning, as some do in a rebalance.
	quietCommits = 10
)

// committer commits offsets in the background, so that a slow broker holds up no key.
type committer struct {
	generation Generation
	log        zerolog.Logger
	offers     chan map[int]int64
	stop       context.CancelFunc
	stopped    chan struct{}

	committed map[int]int64
	failures  int
}

func startCommitter(lease context.Context, generation Generation, log zerolog.Logger) *committer {
	ctx, stop := context.WithCancel(lease)
	c := &committer{generation: generation, log: log, offers: make(chan map[int]int64), stop: stop, stopped: make(chan struct{})}
	go func() {
		defer close(c.stopped)
		for offsets := range c.offers {
			c.commit(ctx, offsets)
		}
	}()
	return c
}

// offer drops the offsets if a commit is under way, as newer ones will follow.
func (c *committer) offer(offsets map[int]int64) {
	select {
	case c.offers <- offsets:
	default:
	}
}

// finish stops the committer and makes the generation's last commit, even if the lease has ended.
func (c *committer) finish(lease context.Context, offsets map[int]int64) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(lease), lastCommitTimeout)
	defer cancel()
	defer c.stop()
	// A commit under way is left to end if it can: abandoned, it might land after the last one.
	context.AfterFunc(ctx, c.stop)
	close(c.offers)
	<-c.stopped
	c.commit(ctx, offsets)
}

func (c *committer) commit(ctx context.Context, offsets map[int]int64) {
	if maps.Equal(offsets, c.committed) {
		return
	}
	err := c.generation.Commit(ctx, offsets)
	if err == nil {
		c.committed, c.failures = offsets, 0
	} else if c.failures++; c.failures == quietCommits {
		c.log.Warn().Err(err).Msg("cannot commit offsets: entries will repeat after a restart")
	}
}
