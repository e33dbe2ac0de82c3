package queue

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = time.Second
	// quietFailures is how many failures in a row pass without a warning: a rebalance, a moved
	// leader or a broker's restart each cause one or two.
	quietFailures = 2
	// rejoinPause keeps a caller that gives up every generation from spinning the whole group.
	rejoinPause = 200 * time.Millisecond
)

// Consumer is one member of a target's consumer group on the replication topic.
type Consumer struct {
	// link is the consumer's own, so that its troubles reset nobody else's connections.
	link     link
	topic    string
	group    string
	log      zerolog.Logger
	memberID string

	mu      sync.Mutex
	unready error
}

// Consumer returns a member of the target's group, which joins when it is run.
func (c *Client) Consumer(target string) *Consumer {
	group := c.groupName(target)
	consumer := &Consumer{
		link:  c.newLink(),
		topic: c.topicName(schemas.TopicReplication),
		group: group,
		log:   c.options.Log.With().Str("group", group).Logger(),
	}
	consumer.setUnready(errors.New("not joined yet"))
	return consumer
}

// Ready returns nil while the consumer is in its group, which includes an ordinary rebalance.
func (c *Consumer) Ready() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.unready != nil {
		return fmt.Errorf("consumer group %s: %w", c.group, c.unready)
	}
	return nil
}

func (c *Consumer) setUnready(cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.unready = cause
}

// Run calls work for one generation after another until ctx ends, and then leaves the group. It
// waits for as long as the broker or the topic is missing, and creates no topic itself.
//
// The lease ends when the partitions may pass to another member: work must then return promptly.
// It does not end with ctx, so that work can finish and commit first. By returning early, work
// gives the generation up and gets a new one.
func (c *Consumer) Run(ctx context.Context, work func(lease context.Context, generation *Generation)) {
	defer c.link.reset()
	defer c.leave(ctx)
	defer c.setUnready(errors.New("stopped"))
	for {
		generation := c.joinPatiently(ctx)
		if generation == nil {
			return
		}
		cause := generation.run(ctx, work)
		c.log.Debug().AnErr("cause", cause).Msg("a generation ended")
		if cause == nil {
			_ = periodic.Sleep(ctx, rejoinPause) // the loop sees to the end of its context
		}
	}
}

// joinPatiently returns nil when ctx ends.
func (c *Consumer) joinPatiently(ctx context.Context) *Generation {
	for failures := 0; ctx.Err() == nil; failures++ {
		generation, err := c.join(ctx)
		if err == nil {
			if failures > quietFailures {
				c.log.Info().Msg("joined the consumer group")
			}
			c.setUnready(nil)
			return generation
		}
		if periodic.Sleep(ctx, retryDelay(failures)) != nil {
			break
		}
		if failures >= quietFailures {
			c.setUnready(err)
		}
		if failures == quietFailures {
			c.log.Warn().Err(err).Msg("cannot join the consumer group: trying until it works")
		}
	}
	return nil
}

func retryDelay(failures int) time.Duration { return min(firstRetry<<min(failures, 10), lastRetry) }
