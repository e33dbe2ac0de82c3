package processor

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/schemas"
)

// skipLogBurst is how many skipped entries are logged in a minute.
const skipLogBurst = 10

// site is what outlasts the generations of one site's group.
type site struct {
	processor *Processor
	name      string
	consumer  *queue.Consumer
	gate      *gate
	log       zerolog.Logger
	skipLog   zerolog.Logger
	stop      context.CancelFunc
	resumed   chan struct{}
	tally     tally
}

func newSite(p *Processor, name string, stop context.CancelFunc) *site {
	log := p.options.Log.With().Str("site", name).Logger()
	return &site{
		processor: p,
		name:      name,
		consumer:  p.options.Queue.Consumer(name),
		gate:      &gate{jitter: rand.Float64},
		log:       log,
		stop:      stop,
		resumed:   make(chan struct{}, 1),
		skipLog:   log.Sample(&zerolog.BurstSampler{Burst: skipLogBurst, Period: time.Minute}),
	}
}

func (s *site) run(ctx context.Context) {
	s.consumer.Run(ctx, func(lease context.Context, generation *queue.Generation) {
		if claims, ok := s.claim(ctx, lease, generation.Partitions()); ok {
			s.tally.partitions.Store(int64(len(claims)))
			defer s.tally.partitions.Store(0)
			defer s.tally.keys.Store(0)
			s.work(lease, ctx.Done(), generation, claims)
		}
	})
}

func (s *site) resume() {
	select {
	case s.resumed <- struct{}{}:
	default:
	}
}

// claim takes the partitions from whoever held them. It gives up only when ctx or the lease ends.
func (s *site) claim(ctx, lease context.Context, partitions []int) (map[int]schemas.Claim, bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(lease, cancel)()
	claims := make(map[int]schemas.Claim, len(partitions))
	failures := 0
	for len(claims) < len(partitions) && ctx.Err() == nil {
		partition := partitions[len(claims)]
		claim, err := s.processor.options.Routes.Claim(ctx, s.name, partition)
		if err == nil {
			claims[partition] = claim
			continue
		}
		if failures++; failures == 1 && ctx.Err() == nil {
			s.log.Warn().Err(err).Int("partition", partition).Msg("cannot claim a partition: trying until it works")
		}
		select {
		case <-time.After(backoff(failures, maxBackoff, rand.Float64)):
		case <-ctx.Done():
		}
	}
	if ctx.Err() != nil {
		return nil, false
	}
	if failures > 0 {
		s.log.Info().Msg("claimed the partitions")
	}
	return claims, true
}

// logChange reports that the gate left a state, and the error that moved it.
func (s *site) logChange(from gateState, cause error) {
	switch to := s.gate.state; {
	case to == from:
	case to == gateDown:
		s.log.Warn().Err(cause).Msg("deliveries are failing, at the site or the gateway: replicas stay PENDING")
	case to == gatePaused:
		s.log.Info().Msg("the site is paused")
	case from == gatePaused:
		s.log.Info().Msg("the site is resumed")
	default:
		s.log.Info().Msg("deliveries work again")
	}
}
