package main

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"
)

const (
	// listedPages is how many pages of 1,000 keys a run lists.
	listedPages = 500
	// fillers is many, since writers that wait together share a commit.
	fillers = 256
)

// growth compares a store of a tenth of the keys with one of all of them. Both stay up, so that they can take turns.
func (b *bench) growth(ctx context.Context) error {
	b.printf("\nGrowth: versions of %d bytes are written while the site is paused, and drained\n", jobObjectSize)
	return b.withGrown(ctx, b.keys/10, func(small grown) error {
		return b.withGrown(ctx, b.keys, func(large grown) error {
			if small.memory > 0 {
				b.printf("  Ten times the backlog takes %.2f times the memory.\n", float64(large.memory)/float64(small.memory))
			}
			b.printf("  Then %d objects of %s go between them at random, and %d pages are listed from random keys.\n", b.count, b.size, listedPages)
			b.printf("  %-8s %-10s %10s %14s %10s\n", "run", "versions", "PUT/s", "replicated/s", "listed/s")
			m, err := b.alternate(ctx, []leg{{fmt.Sprint(small.keys), small.use}, {fmt.Sprint(large.keys), large.use}}, func(run, leg string, m measurement) {
				count := float64(b.count)
				b.printf("  %-8s %-10s %10.0f %14.0f %10.0f\n", run, leg, count/m.written.Seconds(), count/m.elapsed.Seconds(), 1/m.listing.Seconds())
			})
			if err == nil {
				b.printf("  The rates' ratios: PUT %.2f, replication %.2f, listing %.2f.\n", m[0].written.Seconds()/m[1].written.Seconds(),
					m[0].elapsed.Seconds()/m[1].elapsed.Seconds(), m[0].listing.Seconds()/m[1].listing.Seconds())
			}
			return err
		})
	})
}

// grown is a server that has replicated so many keys.
type grown struct {
	*bench
	stage
	keys int
	// memory is its peak while they were its backlog.
	memory byteCount
}

func (b *bench) withGrown(ctx context.Context, keys int, use func(grown) error) error {
	_, err := b.onStage(ctx, b.openAfterbeat, func(s stage) (measurement, error) {
		g := grown{bench: b, stage: s, keys: keys}
		m, err := s.timeDrain(ctx, b.content.objects(0, keys, jobObjectSize), fillers)
		if s.sink.forget(); err == nil {
			m.memory, err = s.finish(ctx)
		}
		if err != nil {
			return m, fmt.Errorf("%d keys: %w", keys, err)
		}
		b.printf("  %d drain at %.0f/s, with a peak memory of %s.\n", keys, float64(keys)/m.elapsed.Seconds(), m.peak())
		g.memory = m.memory
		return m, use(g)
	})
	return err
}

func keyBelow(number int) string { return object{number: rand.Int64N(int64(max(1, number)))}.key() }

func (g grown) use(ctx context.Context) (measurement, error) {
	objects, run := g.content.objects(1, g.count, g.size), rand.Uint32()
	for i := range objects {
		objects[i].name = fmt.Sprintf("%s.%d.%d", keyBelow(g.keys), run, i)
	}
	m, err := g.timeWrite(ctx, objects, func() error { return g.client.put(ctx, objects, g.clients) })
	if err != nil {
		return m, err
	}
	if _, err := g.finish(ctx); err != nil {
		return m, err
	}
	page, began := min(g.keys, maxListed), time.Now()
	for range listedPages {
		listed, err := g.client.sendDocument(ctx, http.MethodGet, "?list-type=2&start-after="+keyBelow(g.keys-page), "")
		if err != nil {
			return m, err
		}
		if count := bytes.Count(listed.body, []byte("<Key>")); count < page {
			return m, fmt.Errorf("a page has %d keys, not %d", count, page)
		}
	}
	m.listing = time.Since(began) / time.Duration(listedPages*page)
	return m, nil
}
