package main

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// rate compares replication with the same client writing straight to the same kind of sink. The
// legs take turns, so that a change in the machine's load meets both.
func (b *bench) rate(ctx context.Context) error {
	b.printf("\nRate: %d objects of %s, %d clients, sink delay %s; first PUT to last arrival\n", b.count, b.size, b.clients, b.delay)
	name, open := "afterbeat", b.openAfterbeat
	if b.roles {
		name, open = "roles", b.openRoles
		b.printf("  A gateway, a populator and a processor, on Apache Kafka, PostgreSQL and Redis, which share the cores. Memory is the roles' sum.\n")
	}
	b.printf("  %-8s %-10s %10s %10s %16s %12s\n", "run", "leg", "objects/s", "MiB/s", "requests/object", "peak memory")
	objects := b.content.objects(1, b.count, b.size)
	legs := []struct {
		name string
		open opener
		runs []measurement
	}{{name: "direct", open: openDirect}, {name: name, open: open}}
	for run := range b.runs {
		for i, leg := range legs {
			m, err := b.measure(ctx, leg.open, objects, func(c *client) error { return c.put(ctx, objects, b.clients) })
			if err != nil {
				return fmt.Errorf("%s: %w", leg.name, err)
			}
			legs[i].runs = append(legs[i].runs, m)
			b.printRate(fmt.Sprint(run+1), leg.name, m)
		}
	}
	for _, leg := range legs {
		b.printRate("median", leg.name, medians(leg.runs))
	}
	ratio := medians(legs[0].runs).elapsed.Seconds() / medians(legs[1].runs).elapsed.Seconds()
	b.printf("  Afterbeat reaches %.1f%% of the direct rate.\n", 100*ratio)
	return nil
}

func (b *bench) printRate(run, leg string, m measurement) {
	rate := float64(b.count) / m.elapsed.Seconds()
	b.printf("  %-8s %-10s %10.0f %10.1f %16.2f %12s\n", run, leg, rate, rate*float64(b.size)/(1<<20), float64(m.requests)/float64(b.count), m.peak())
}

func (m measurement) peak() string {
	if m.memory == 0 {
		return "-"
	}
	return fmt.Sprintf("%d MiB", m.memory>>20)
}

// medians takes each figure's median by itself.
func medians(runs []measurement) measurement {
	return measurement{
		elapsed:  median(runs, func(m measurement) time.Duration { return m.elapsed }),
		requests: median(runs, func(m measurement) int64 { return m.requests }),
		memory:   median(runs, func(m measurement) byteCount { return m.memory }),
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
