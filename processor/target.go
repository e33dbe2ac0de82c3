package processor

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/schemas"
)

// skipLogBurst is how many skipped or parked entries and refused moves are logged in a minute.
const skipLogBurst = 10

// targetName is a site or a location. One of each may have the same name.
type targetName struct {
	name     string
	location bool
}

func (n targetName) noun() string {
	if n.location {
		return "location"
	}
	return "site"
}

func (n targetName) group() string {
	if n.location {
		return schemas.LocationGroup(n.name)
	}
	return n.name
}

// target is what outlasts the generations of one site's or location's group.
type target struct {
	targetName
	processor *Processor
	consumer  Consumer
	gate      *gate
	slots     *slots
	log       zerolog.Logger
	skipLog   zerolog.Logger
	stop      context.CancelFunc
	resumed   chan struct{}
	tally     tally
	parking   parking
}

func newTarget(p *Processor, name targetName, stop context.CancelFunc) *target {
	log := p.options.Log.With().Str(name.noun(), name.name).Logger()
	return &target{
		processor:  p,
		targetName: name,
		consumer:   p.options.Queue(name.group()),
		gate:       &gate{jitter: rand.Float64},
		slots:      newSlots(p.options.Concurrency),
		log:        log,
		stop:       stop,
		resumed:    make(chan struct{}, 1),
		skipLog:    log.Sample(&zerolog.BurstSampler{Burst: skipLogBurst, Period: time.Minute}),
	}
}

func (t *target) run(ctx context.Context) {
	t.consumer.Run(ctx, func(lease context.Context, generation Generation) {
		if claims, ok := t.claim(ctx, lease, generation.Partitions()); ok {
			t.tally.partitions.Store(int64(len(generation.Partitions())))
			defer t.tally.partitions.Store(0)
			defer t.tally.keys.Store(0)
			t.work(lease, ctx.Done(), generation, claims)
		}
	})
}

func (t *target) resume() {
	select {
	case t.resumed <- struct{}{}:
	default:
	}
}

// claim takes the partitions from whoever held them. It gives up only when ctx or the lease ends.
func (t *target) claim(ctx, lease context.Context, partitions []int) (map[int]schemas.Claim, bool) {
	if t.location {
		return nil, true // see tasks.CopyRoutes
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(lease, cancel)()
	claims := make(map[int]schemas.Claim, len(partitions))
	failures := 0
	for len(claims) < len(partitions) && ctx.Err() == nil {
		partition := partitions[len(claims)]
		claim, err := t.processor.options.Routes.Claim(ctx, t.name, partition)
		if err == nil {
			claims[partition] = claim
			continue
		}
		if failures++; failures == 1 && ctx.Err() == nil {
			t.log.Warn().Err(err).Int("partition", partition).Msg("cannot claim a partition: trying until it works")
		}
		_ = periodic.Sleep(ctx, backoff(failures, maxBackoff, rand.Float64)) // the loop sees to the end of ctx
	}
	if ctx.Err() != nil {
		return nil, false
	}
	if failures > 0 {
		t.log.Info().Msg("claimed the partitions")
	}
	return claims, true
}

// logChange reports that the gate left a state, and the error that moved it.
func (t *target) logChange(from gateState, cause error) {
	switch to := t.gate.state; {
	case to == from:
	case to == gateDown && t.location:
		t.log.Warn().Err(cause).Msg("moves are failing, at the location or the gateway: they stay owed")
	case t.location:
		t.log.Info().Msg("moves work again")
	case to == gateDown:
		t.log.Warn().Err(cause).Msg("deliveries are failing, at the site or the gateway: replicas stay PENDING")
	case to == gatePaused:
		t.log.Info().Msg("the site is paused")
	case from == gatePaused:
		t.log.Info().Msg("the site is resumed")
	default:
		t.log.Info().Msg("deliveries work again")
	}
}
