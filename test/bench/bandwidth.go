package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// settle is the time that a change of the limit, or a resume, is given before it is measured.
	settle = time.Second
	// samples is how often the sink's count is read in a window, and spanSamples how many of those make a span.
	samples, spanSamples = 40, 10
)

// limiting is the settings of the bandwidth workload.
type limiting struct {
	// limit is in bytes a second.
	limit  int64
	window time.Duration
}

// bandwidth holds what arrives from several gateways against the limit, before and after it is halved.
func (b *bench) bandwidth(ctx context.Context) (err error) {
	window := b.limiting.window
	b.printf("\nBandwidth: bytes of bodies as the sink reads them, over %s, from %s after a change\n", window, settle)
	b.printf("  Three processors, two gateways and a populator, on Apache Kafka, PostgreSQL and Redis, which share the cores.\n")
	b.printf("  Lowest and highest are of any %s within that time.\n", window/samples*spanSamples)
	b.printf("  %-10s %12s %10s %10s %10s %10s\n", "objects", "limit MB/s", "MB/s", "of limit", "lowest", "highest")
	sink := startSink(b.delay)
	defer sink.Close()
	r, err := b.startRoles(ctx, sink.endpoint(), 2, 3)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, r.Close()) }()
	operator := admin.NewClient(r.Gateways[0].AdminURL, config.NewSecret(r.Credentials.AdminToken), nil)
	defer operator.Close()
	t := throttle{bench: b, sink: sink, roles: r, operator: operator, limits: []int64{b.limiting.limit, b.limiting.limit / 2}}

	// Twice what the limits allow, so that too much would show, and no gateway runs short.
	volume := 2 * float64(t.limits[0]+t.limits[1]) * (settle + window).Seconds()
	first := 0
	for _, size := range []byteCount{32 << 10, 4 << 20} {
		objects := b.content.objects(first, int(volume/float64(size))+1, size)
		if err := t.run(ctx, objects); err != nil {
			return fmt.Errorf("objects of %s: %w", size, err)
		}
		first += len(objects)
	}
	return nil
}

// throttle is a cluster whose site is put under one limit after another.
type throttle struct {
	*bench
	sink     *sink
	roles    roles
	operator *admin.Client
	limits   []int64
}

// run drains a backlog under each limit in turn, and the rest under none.
func (t throttle) run(ctx context.Context, objects []object) error {
	setLimit := func(limit int64) error {
		return t.operator.SetBandwidth(ctx, siteName, schemas.Bandwidth{BytesPerSecond: &limit})
	}
	if err := setLimit(t.limits[0]); err != nil {
		return err
	}
	if err := pileUp(ctx, t.roles.S3(), &t.roles.Gateways[0].Daemon, t.operator, objects, t.clients); err != nil {
		return err
	}
	// The other gateway has a second to learn of the limit.
	if err := sleep(ctx, settle); err != nil {
		return err
	}
	before := t.sink.received.Load()
	if err := t.operator.SetPause(ctx, siteName, schemas.Pause{}); err != nil {
		return err
	}
	err := t.roles.Gateways[0].Await(ctx, func(context.Context) error {
		if t.sink.received.Load() == before {
			return errors.New("nothing has arrived since the resume")
		}
		return nil
	})
	for i := 0; i < len(t.limits) && err == nil; i++ {
		if err = setLimit(t.limits[i]); err == nil {
			err = t.watch(ctx, byteCount(objects[0].size), float64(t.limits[i]))
		}
	}
	if err := errors.Join(err, setLimit(0)); err != nil {
		return err
	}
	if _, err := t.sink.await(ctx, objects); err != nil {
		return err
	}
	if have, want := t.sink.received.Load()-before, int64(len(objects))*objects[0].size; have != want {
		return fmt.Errorf("the sink read %d bytes for %d: a throttled request was cut off or repeated", have, want)
	}
	return t.roles.Gateways[0].Wait(ctx)
}

// watch prints the rate of one window.
func (t throttle) watch(ctx context.Context, size byteCount, limit float64) error {
	var times [samples + 1]time.Time
	var counts [samples + 1]int64
	begins := time.Now().Add(settle)
	for i := range times {
		if err := sleep(ctx, time.Until(begins.Add(t.limiting.window/samples*time.Duration(i)))); err != nil {
			return err
		}
		times[i], counts[i] = time.Now(), t.sink.received.Load()
	}
	rate := func(from, to int) float64 {
		return float64(counts[to]-counts[from]) / times[to].Sub(times[from]).Seconds()
	}
	mean := rate(0, samples)
	lowest, highest := mean, mean
	for to := spanSamples; to <= samples; to++ {
		lowest, highest = min(lowest, rate(to-spanSamples, to)), max(highest, rate(to-spanSamples, to))
	}
	t.printf("  %-10s %12.2f %10.2f %9.1f%% %9.1f%% %9.1f%%\n", size, limit/1e6, mean/1e6, 100*mean/limit, 100*lowest/limit, 100*highest/limit)
	return nil
}
