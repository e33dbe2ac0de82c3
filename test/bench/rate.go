package main

import (
	"context"
	"slices"
)

// rate compares replication with the same client writing straight to the same kind of sink, and with the peer.
func (b *bench) rate(ctx context.Context) error {
	b.printf("\nRate: %d objects of %s, %d clients, sink delay %s; first PUT to last arrival\n", b.count, b.size, b.clients, b.delay)
	write := func(s stage) (measurement, error) {
		objects := inNewFolder(b.content.objects(1, b.count, b.size))
		return s.timeWrite(ctx, objects, func() error { return s.client.put(ctx, objects, b.clients) })
	}
	legs := slices.Insert(b.replicators(write), 0, b.staged("direct", openDirect, write))
	b.printRateHeader()
	m, err := b.alternate(ctx, legs, b.printRate)
	if err != nil {
		return err
	}
	b.printf("  Afterbeat reaches %.1f%% of the direct rate.\n", 100*m[0].elapsed.Seconds()/m[1].elapsed.Seconds())
	if len(m) > 2 {
		b.printf("  It is %.2f times as fast as the peer", m[2].elapsed.Seconds()/m[1].elapsed.Seconds())
		if m[2].memory > 0 {
			b.printf(", in %.2f times the memory", float64(m[1].memory)/float64(m[2].memory))
		}
		b.printf(".\n")
	}
	return nil
}

// replicators returns a leg for Afterbeat, and one for the peer if there is one.
func (b *bench) replicators(run func(stage) (measurement, error)) []leg {
	legs := []leg{b.staged("afterbeat", b.openAfterbeat, run)}
	if b.roles {
		legs[0] = b.staged("roles", b.openRoles, run)
		b.printf("  A gateway, a populator and a processor, on Apache Kafka, PostgreSQL and Redis, which share the cores. Memory is the roles' sum.\n")
	}
	if b.peer.URL != "" {
		legs = append(legs, b.staged("peer", b.peer.open, run))
	}
	return legs
}

func (b *bench) staged(name string, open opener, run func(stage) (measurement, error)) leg {
	return leg{name, func(ctx context.Context) (measurement, error) { return b.onStage(ctx, open, run) }}
}

func (b *bench) printRateHeader() {
	b.printf("  %-8s %-10s %10s %10s %16s %12s\n", "run", "leg", "objects/s", "MiB/s", "requests/object", "peak memory")
}

func (b *bench) printRate(run, leg string, m measurement) {
	rate := float64(b.count) / m.elapsed.Seconds()
	b.printf("  %-8s %-10s %10.0f %10.1f %16.2f %12s\n", run, leg, rate, rate*float64(b.size)/(1<<20), float64(m.requests)/float64(b.count), m.peak())
}
