package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// backlog is how many objects are owed at each recovery.
const backlog = 100

// drill is a server whose site can be made to fail.
type drill struct {
	*bench
	sink   *sink
	site   *proxy.Proxy
	server afterbeat
}

// recovery times how soon work flows after an outage and after a crash, and how soon a refusal shows.
func (b *bench) recovery(ctx context.Context) (err error) {
	b.printf("\nRecovery: seconds until the first and the last of %d owed objects\n", backlog)
	d := drill{bench: b, sink: startSink(b.delay)}
	defer d.sink.Close()
	if d.site, err = proxy.Start(d.sink.URL); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.site.Close()) }()
	destination := d.sink.endpoint()
	destination.URL = d.site.URL()
	if d.server, err = b.startAfterbeat(ctx, destination); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.server.Close()) }()

	for i, step := range []struct {
		name string
		run  func(context.Context, []object) (time.Time, window, error)
	}{
		{fmt.Sprintf("arrive, from a site's return after %s", b.outage), d.afterOutage},
		{"arrive, from a restart after kill -9", d.afterCrash},
		{"are FAILED, from the first refused write", d.afterRefusal},
	} {
		start, times, err := step.run(ctx, b.content.objects(i*backlog, backlog, 4<<10))
		if err != nil {
			return err
		}
		b.printf("  %-44s %6.1f %6.1f\n", step.name, times.first.Sub(start).Seconds(), times.last.Sub(start).Seconds())
	}
	return nil
}

func (d *drill) write(ctx context.Context, objects []object) error {
	c := newClient(d.server.S3())
	defer c.close()
	return c.put(ctx, objects, 8)
}

func (d *drill) afterOutage(ctx context.Context, objects []object) (start time.Time, times window, err error) {
	d.site.Down()
	if err := errors.Join(d.write(ctx, objects), sleep(ctx, d.outage), d.site.Up()); err != nil {
		return start, times, err
	}
	start = time.Now()
	times, err = d.sink.await(ctx, objects)
	return start, times, err
}

func (d *drill) afterCrash(ctx context.Context, objects []object) (start time.Time, times window, err error) {
	d.site.Down()
	if err := d.write(ctx, objects); err != nil {
		return start, times, err
	}
	d.server.Kill()
	start = time.Now()
	if err := errors.Join(d.site.Up(), d.server.Restart(ctx)); err != nil {
		return start, times, err
	}
	times, err = d.sink.await(ctx, objects)
	return start, times, err
}

func (d *drill) afterRefusal(ctx context.Context, objects []object) (start time.Time, times window, err error) {
	d.site.Inject(proxy.Rule{Fault: proxy.Refuse})
	start = time.Now()
	for err = d.write(ctx, objects); err == nil; err = sleep(ctx, pollInterval) {
		status, err := d.server.Status(ctx, siteName)
		if err != nil {
			return start, times, err
		}
		if times.last = time.Now(); status.Failed.Count > 0 && times.first.IsZero() {
			times.first = times.last
		}
		if status.Failed.Count >= backlog {
			return start, times, nil
		}
		if time.Since(start) > harness.Patience {
			return start, times, fmt.Errorf("only %d of %d refused objects are FAILED after %s", status.Failed.Count, backlog, harness.Patience)
		}
	}
	return start, times, err
}
