package main

import (
	"context"
	"fmt"
)

// memory replicates one large object in each of the ways that it can be written, on a new server each time.
func (b *bench) memory(ctx context.Context) error {
	b.printf("\nMemory: one object of %s, written and replicated\n", b.largeSize)
	b.printf("  %-19s %10s %10s %16s %12s\n", "written as", "seconds", "MiB/s", "requests", "peak memory")
	objects := b.content.objects(1, 1, b.largeSize)
	for _, way := range []struct {
		name  string
		write func(*client) error
	}{
		{"a single PUT", func(c *client) error { return c.put(ctx, objects, 1) }},
		{"parts of " + byteCount(partSize).String(), func(c *client) error { return c.putInParts(ctx, objects[0], partSize) }},
	} {
		m, err := b.onStage(ctx, b.openAfterbeat, func(s stage) (measurement, error) {
			return s.timeWrite(ctx, objects, func() error { return way.write(s.client) })
		})
		if err != nil {
			return fmt.Errorf("%s: %w", way.name, err)
		}
		b.printf("  %-19s %10.1f %10.1f %16d %12s\n", way.name, m.elapsed.Seconds(), float64(b.largeSize)/(1<<20)/m.elapsed.Seconds(), m.requests, m.peak())
	}
	return nil
}
