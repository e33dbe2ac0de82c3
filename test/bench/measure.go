package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/test/harness"
)

// measurement is the outcome of one run.
type measurement struct {
	// elapsed is from before the first PUT, or the resume of a backlog, to the last arrival.
	elapsed time.Duration
	// written is until the last PUT was answered, and listing the time to list one key.
	written, listing time.Duration
	requests         int64
	memory           byteCount
	lag              lags
}

// leg is one of the things that a workload compares.
type leg struct {
	name string
	run  func(context.Context) (measurement, error)
}

// alternate runs the legs in turn, so that a change in the machine's load meets them all, and returns their medians.
func (b *bench) alternate(ctx context.Context, legs []leg, show func(run, leg string, m measurement)) ([]measurement, error) {
	runs := make([][]measurement, len(legs))
	for run := range b.runs {
		for i, leg := range legs {
			m, err := leg.run(ctx)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", leg.name, err)
			}
			runs[i] = append(runs[i], m)
			show(fmt.Sprint(run+1), leg.name, m)
		}
	}
	all := make([]measurement, len(legs))
	for i, leg := range legs {
		all[i] = medians(runs[i])
		show("median", leg.name, all[i])
	}
	return all, nil
}

// medians takes each figure's median by itself.
func medians(runs []measurement) measurement {
	return measurement{
		elapsed:  median(runs, func(m measurement) time.Duration { return m.elapsed }),
		written:  median(runs, func(m measurement) time.Duration { return m.written }),
		listing:  median(runs, func(m measurement) time.Duration { return m.listing }),
		requests: median(runs, func(m measurement) int64 { return m.requests }),
		memory:   median(runs, func(m measurement) byteCount { return m.memory }),
		lag: lags{
			p50:   median(runs, func(m measurement) time.Duration { return m.lag.p50 }),
			p99:   median(runs, func(m measurement) time.Duration { return m.lag.p99 }),
			most:  median(runs, func(m measurement) time.Duration { return m.lag.most }),
			whole: median(runs, func(m measurement) time.Duration { return m.lag.whole }),
		},
	}
}

func median[T ~int64](runs []measurement, figure func(measurement) T) T {
	figures := make([]T, len(runs))
	for i, m := range runs {
		figures[i] = figure(m)
	}
	slices.Sort(figures)
	return (figures[(len(figures)-1)/2] + figures[len(figures)/2]) / 2
}

func (m measurement) peak() string {
	if m.memory == 0 {
		return "-"
	}
	return fmt.Sprintf("%d MiB", m.memory>>20)
}

// stage is a source that is ready, with its sink and a client.
type stage struct {
	source
	sink   *sink
	client *client
}

// onStage starts a source, and ends it after the run, whose measurement it gives the peak memory.
func (b *bench) onStage(ctx context.Context, open opener, run func(stage) (measurement, error)) (m measurement, err error) {
	s := stage{sink: b.peer.sink}
	if s.sink == nil {
		s.sink = startSink(b.delay)
		defer s.sink.Close()
	}
	defer s.sink.forget()
	if s.source, err = open(ctx, s.sink.endpoint()); err != nil {
		return m, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()
	s.client = newClient(s.S3())
	defer s.client.close()
	if err := b.warm(ctx, s); err != nil {
		return m, err
	}
	before := s.sink.requests.Load()
	if m, err = run(s); err != nil {
		return m, err
	}
	m.memory, err = s.finish(ctx)
	m.requests = s.sink.requests.Load() - before
	return m, err
}

// warm sends an object through, so that a run does not time the source's start. A peer that has found the
// sink away may put some off for minutes, so it sends another each second.
func (b *bench) warm(ctx context.Context, s stage) error {
	for began := time.Now(); ; {
		first := inNewFolder(b.content.objects(0, 1, 1))
		if err := s.client.put(ctx, first, 1); err != nil {
			return err
		}
		second, cancel := context.WithTimeout(ctx, time.Second+2*b.delay)
		_, err := s.sink.await(second, first)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
		if time.Since(began) > harness.Patience {
			return fmt.Errorf("nothing that was written to %s has reached the sink at %s", s.S3().URL, s.sink.URL)
		}
	}
}

// timeWrite times objects from before they are written to their last arrival.
func (s stage) timeWrite(ctx context.Context, objects []object, write func() error) (measurement, error) {
	start := time.Now()
	if err := write(); err != nil {
		return measurement{}, err
	}
	written := time.Since(start)
	arrived, err := s.sink.await(ctx, objects)
	return measurement{elapsed: arrived.last.Sub(start), written: written}, err
}
