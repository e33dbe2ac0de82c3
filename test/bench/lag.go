package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

// lags is the time from acknowledgement to arrival. An object can arrive first, which counts as it is.
type lags struct {
	p50, p99, most time.Duration
	// whole is the most from when a PUT was due, so that it shows a stalled write too.
	whole time.Duration
}

// lag writes at a steady rate that is far below the most.
func (b *bench) lag(ctx context.Context) error {
	b.printf("\nLag: %d PUT/s of %s for %s; acknowledgement to arrival\n", b.pace, b.size, b.lagTime)
	legs := b.replicators(func(s stage) (measurement, error) {
		timed, cancel := context.WithTimeout(ctx, b.lagTime)
		defer cancel()
		return b.trickle(ctx, s, timed.Done())
	})
	b.printLagHeader()
	m, err := b.alternate(ctx, legs, b.printLag)
	if err == nil && len(m) > 1 {
		b.printf("  Afterbeat's p99 is %.2f times the peer's.\n", m[0].lag.p99.Seconds()/m[1].lag.p99.Seconds())
	}
	return err
}

// beside takes the lag of small objects for as long as a large one is being written and replicated.
func (b *bench) beside(ctx context.Context) error {
	b.printf("\nBeside: %d PUT/s of %s while one object of %s is written and replicated; acknowledgement to arrival\n", b.pace, b.size, b.largeSize)
	b.printLagHeader()
	_, err := b.alternate(ctx, b.replicators(func(s stage) (measurement, error) {
		large, arrived := inNewFolder(b.content.objects(1, 1, b.largeSize)), make(chan struct{})
		var largeErr error
		go func() {
			defer close(arrived)
			if largeErr = s.client.put(ctx, large, 1); largeErr == nil {
				_, largeErr = s.sink.arrivals(ctx, large)
			}
		}()
		m, err := b.trickle(ctx, s, arrived)
		<-arrived
		if err = errors.Join(err, largeErr); err == nil {
			_, err = s.sink.await(ctx, large)
		}
		return m, err
	}), b.printLag)
	return err
}

func (b *bench) printLagHeader() {
	b.printf("  %-8s %-10s %10s %10s %10s %24s\n", "run", "leg", "p50, ms", "p99, ms", "most, ms", "most with the PUT, ms")
}

func (b *bench) printLag(run, leg string, m measurement) {
	b.printf("  %-8s %-10s %10.2f %10.2f %10.2f %24.2f\n", run, leg, 1000*m.lag.p50.Seconds(), 1000*m.lag.p99.Seconds(), 1000*m.lag.most.Seconds(), 1000*m.lag.whole.Seconds())
}

// trickle writes by the clock until stop, whether or not earlier writes have been answered, so that a stall
// is not hidden by the writes that it would have put off.
func (b *bench) trickle(ctx context.Context, s stage, stop <-chan struct{}) (measurement, error) {
	var (
		objects      []object
		acknowledged []*time.Time
	)
	writes, writing := errgroup.WithContext(ctx)
	folder, start := newFolder(), time.Now()
	due := func(i int) time.Time { return start.Add(time.Duration(i) * time.Second / time.Duration(b.pace)) }
	for more := true; more; {
		o, at := b.content.objects(len(objects), 1, b.size)[0], new(time.Time)
		o.name = fmt.Sprint(folder, o.number)
		objects, acknowledged = append(objects, o), append(acknowledged, at)
		writes.Go(func() error {
			err := s.client.putOne(writing, o, make([]byte, min(o.size+1, bufferSize)))
			*at = time.Now()
			return err
		})
		select {
		case <-time.After(time.Until(due(len(objects)))):
		case <-stop:
			more = false
		case <-writing.Done():
			more = false
		}
	}
	if err := writes.Wait(); err != nil {
		return measurement{}, err
	}
	if _, err := s.sink.await(ctx, objects); err != nil {
		return measurement{}, err
	}
	all := make([]time.Duration, len(objects))
	var whole time.Duration
	for i, o := range objects {
		arrived, _ := s.sink.arrival(o.key())
		all[i], whole = arrived.at.Sub(*acknowledged[i]), max(whole, arrived.at.Sub(due(i)))
	}
	slices.Sort(all)
	return measurement{lag: lags{p50: all[len(all)/2], p99: all[len(all)*99/100], most: all[len(all)-1], whole: whole}}, nil
}
