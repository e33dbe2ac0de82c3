package main

import (
	"context"
	"errors"
	"time"

	"github.com/afterbeat/afterbeat/test/harness"
)

// A process is quiet once it has used less than quietShare of a core for quietTime.
const (
	quietTime  = 500 * time.Millisecond
	quietShare = 0.05
)

// idle times the start of a server, and what it uses with nothing to do.
func (b *bench) idle(ctx context.Context) (err error) {
	b.printf("\nIdle: up, with one site and one replicated bucket\n")
	sink := startSink(0)
	defer sink.Close()
	began := time.Now()
	server, err := b.startBare(ctx, sink.endpoint())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, server.Close()) }()
	b.printf("  Ready %.2f s after its first start", time.Since(began).Seconds())
	if err := errors.Join(configure(ctx, server.S3(), newBucket, versioning, replication), server.Stop()); err != nil {
		return err
	}
	began = time.Now()
	if err := server.Restart(ctx); err != nil {
		return err
	}
	b.printf(", and %.2f s after its second.\n", time.Since(began).Seconds())
	s := stage{source: server, sink: sink, client: newClient(server.S3())}
	defer s.client.close()
	if err := errors.Join(b.warm(ctx, s), server.Wait(ctx)); err != nil {
		return err
	}
	share, err := coreShare(ctx, server.PID(), b.idleTime)
	if err == nil {
		b.printf("  It uses %.2f%% of a core over %s.\n", 100*share, b.idleTime)
	}
	return err
}

// coreShare watches how much of a core a process uses.
func coreShare(ctx context.Context, pid int, over time.Duration) (float64, error) {
	before, err := harness.CPUTime(pid)
	if err = errors.Join(err, sleep(ctx, over)); err != nil {
		return 0, err
	}
	after, err := harness.CPUTime(pid)
	return (after - before).Seconds() / over.Seconds(), err
}
