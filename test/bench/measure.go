package main

import (
	"context"
	"errors"
	"time"
)

// measurement is the outcome of one run.
type measurement struct {
	// elapsed is from before the first PUT, or the resume of a backlog, to the last arrival.
	elapsed  time.Duration
	requests int64
	memory   byteCount
}

// measure starts a new sink and source, and times the objects' way through. Their numbers must be above 0.
func (b *bench) measure(ctx context.Context, open opener, objects []object, write func(*client) error) (m measurement, err error) {
	sink := startSink(b.delay)
	defer sink.Close()
	source, err := open(ctx, sink.endpoint())
	if err != nil {
		return m, err
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	c := newClient(source.S3())
	defer c.close()
	if err := b.warm(ctx, c, sink); err != nil {
		return m, err
	}

	before, start := sink.requests.Load(), time.Now()
	if err := write(c); err != nil {
		return m, err
	}
	arrived, err := sink.await(ctx, objects)
	if err != nil {
		return m, err
	}
	m.memory, err = source.finish(ctx)
	m.elapsed, m.requests = arrived.last.Sub(start), sink.requests.Load()-before
	return m, err
}

// warm sends one object through, so that a run does not time the source's start.
func (b *bench) warm(ctx context.Context, c *client, sink *sink) error {
	first := b.content.objects(0, 1, 1)
	if err := c.put(ctx, first, 1); err != nil {
		return err
	}
	_, err := sink.await(ctx, first)
	return err
}
