package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// listedPages is how many pages of 1,000 keys a run lists.
const listedPages = 50

// grown is the outcome at one size. Its rates are a second.
type grown struct {
	drained, put, replicated, listed float64
	memory                           byteCount
}

// growth compares a store of a tenth of the keys with one of all of them.
func (b *bench) growth(ctx context.Context) error {
	b.printf("\nGrowth: versions of %d bytes are a paused backlog, which a new process drains. Then %d objects of %s go\n", jobObjectSize, b.count, b.size)
	b.printf("  between them at random, and pages are listed from random keys: medians of %d.\n", b.runs)
	b.printf("  %-10s %10s %12s %10s %14s %10s\n", "versions", "drained/s", "peak memory", "PUT/s", "replicated/s", "listed/s")
	var at [2]grown
	for i, keys := range []int{b.keys / 10, b.keys} {
		g := &at[i]
		if _, err := b.onStage(ctx, b.openAfterbeat, func(s stage) (m measurement, err error) {
			if g.drained, g.memory, err = b.drainSeeded(ctx, s, keys); err == nil {
				err = b.useGrown(ctx, s, keys, g)
			}
			return m, err
		}); err != nil {
			return fmt.Errorf("%d keys: %w", keys, err)
		}
		b.printf("  %-10d %10.0f %12s %10.0f %14.0f %10.0f\n", keys, g.drained, measurement{memory: g.memory}.peak(), g.put, g.replicated, g.listed)
	}
	small, large := at[0], at[1]
	b.printf("  %-10s %10.2f %12.2f %10.2f %14.2f %10.2f\n", "ratio", large.drained/small.drained, float64(large.memory)/float64(max(1, small.memory)),
		large.put/small.put, large.replicated/small.replicated, large.listed/small.listed)
	return nil
}

// drainSeeded returns the rate at which a backlog drains, and the peak memory of the process that has published and drained it.
func (b *bench) drainSeeded(ctx context.Context, s stage, keys int) (float64, byteCount, error) {
	server, objects := s.source.(afterbeat), b.content.objects(0, keys, jobObjectSize)
	if _, err := server.CLI("pause", siteName).Output(ctx); err != nil {
		return 0, 0, err
	}
	if err := server.seed(ctx, objects); err != nil {
		return 0, 0, err
	}
	operator := server.operator()
	defer operator.Close()
	if err := pileUp(ctx, s.S3(), &server.Daemon, operator, nil, 1); err != nil {
		return 0, 0, err
	}
	m, err := s.timeWrite(ctx, objects, func() error { return operator.SetPause(ctx, siteName, schemas.Pause{}) })
	if err != nil {
		return 0, 0, err
	}
	s.sink.forget()
	memory, err := server.finish(ctx)
	return float64(keys) / m.elapsed.Seconds(), memory, err
}

func (b *bench) useGrown(ctx context.Context, s stage, keys int, g *grown) error {
	anyKey := func(below int) string { return object{number: rand.Int64N(int64(max(1, below)))}.key() }
	puts, replications, listings := make([]measurement, b.runs), make([]measurement, b.runs), make([]measurement, b.runs)
	page := min(keys, maxListed)
	for run := range b.runs {
		objects := b.content.objects(1, b.count, b.size)
		for i := range objects {
			objects[i].name = fmt.Sprintf("%s.%d.%d", anyKey(keys), run, i)
		}
		began := time.Now()
		m, err := s.timeWrite(ctx, objects, func() error {
			defer func() { puts[run].elapsed = time.Since(began) }()
			return s.client.put(ctx, objects, b.clients)
		})
		if _, finishErr := s.finish(ctx); err != nil || finishErr != nil {
			return errors.Join(err, finishErr)
		}
		replications[run], began = m, time.Now()
		for range listedPages {
			listed, err := s.client.sendDocument(ctx, http.MethodGet, "?list-type=2&start-after="+anyKey(keys-page), "")
			if err != nil {
				return err
			}
			if count := bytes.Count(listed.body, []byte("<Key>")); count < page {
				return fmt.Errorf("a page has %d keys, not %d", count, page)
			}
		}
		listings[run].elapsed = time.Since(began)
	}
	g.put, g.replicated = float64(b.count)/medians(puts).elapsed.Seconds(), float64(b.count)/medians(replications).elapsed.Seconds()
	g.listed = float64(listedPages*page) / medians(listings).elapsed.Seconds()
	return nil
}
