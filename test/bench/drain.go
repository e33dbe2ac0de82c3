package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/harness"
)

// backlogBucket is the peer's bucket that has no rule.
const backlogBucket = "backlog"

// drain compares the draining of a paused site's backlog with rclone copying as many objects from the peer.
func (b *bench) drain(ctx context.Context) error {
	b.printf("\nDrain: %d objects of %s; from the resume, or rclone's start, to the last arrival\n", b.count, b.size)
	legs := []leg{b.staged("afterbeat", b.openAfterbeat, func(s stage) (measurement, error) {
		objects := inNewFolder(b.content.objects(1, b.count, b.size))
		s.sink.capacity.Store(b.capacity)
		defer s.sink.capacity.Store(0)
		return s.timeDrain(ctx, objects, b.clients)
	})}
	if b.peer.URL != "" {
		stored := inNewFolder(b.content.objects(1, b.count, b.size))
		if err := b.fillPeer(ctx, stored); err != nil {
			return err
		}
		legs = append(legs, b.staged("rclone", openDirect, func(s stage) (measurement, error) {
			return s.timeWrite(ctx, stored, func() error { return b.peer.copy(ctx, path.Dir(stored[0].key())) })
		}))
	}
	b.printRateHeader()
	m, err := b.alternate(ctx, legs, b.printRate)
	if err == nil && len(m) > 1 {
		b.printf("  Afterbeat is %.2f times as fast as rclone.\n", m[1].elapsed.Seconds()/m[0].elapsed.Seconds())
	}
	return err
}

// hotKey drains the pending versions of one key, which go one after another.
func (b *bench) hotKey(ctx context.Context) error {
	b.printf("\nHot key: pending versions of one key, of %s; resume to last arrival\n", b.size)
	legOf := func(count int) leg {
		return b.staged(fmt.Sprint(count), b.openAfterbeat, func(s stage) (measurement, error) {
			versions := b.content.objects(1, count, b.size)
			for i := range versions {
				versions[i].name = "hot"
			}
			return s.timeDrain(ctx, versions, 1)
		})
	}
	b.printf("  %-8s %-10s %10s %10s\n", "run", "versions", "seconds", "requests")
	m, err := b.alternate(ctx, []leg{legOf(max(1, b.count/10)), legOf(b.count)}, func(run, leg string, m measurement) {
		b.printf("  %-8s %-10s %10.2f %10d\n", run, leg, m.elapsed.Seconds(), m.requests)
	})
	if err == nil {
		b.printf("  Ten times the versions take %.2f times as long.\n", m[1].elapsed.Seconds()/m[0].elapsed.Seconds())
	}
	return err
}

// timeDrain needs a stage of Afterbeat's. Objects that share a key need a single client, to be written in order.
func (s stage) timeDrain(ctx context.Context, objects []object, clients int) (measurement, error) {
	server := s.source.(afterbeat)
	operator := server.operator()
	defer operator.Close()
	if err := errors.Join(server.Wait(ctx), pileUp(ctx, s.S3(), &server.Daemon, operator, objects, clients)); err != nil {
		return measurement{}, err
	}
	current := objects
	if last := len(objects) - 1; objects[0].key() == objects[last].key() {
		current = objects[last:]
	}
	expected := s.sink.requests.Load() + int64(len(objects))
	return s.timeWrite(ctx, current, func() error {
		if err := operator.SetPause(ctx, siteName, schemas.Pause{}); err != nil {
			return err
		}
		return s.sink.until(ctx, "the backlog", func() bool { return s.sink.requests.Load() >= expected && s.sink.busy.Load() == 0 })
	})
}

func (b *bench) fillPeer(ctx context.Context, objects []object) error {
	c := newClient(b.peer.Endpoint)
	defer c.close()
	c.url = b.peer.URL + "/" + backlogBucket
	began := time.Now()
	if err := c.put(ctx, objects, b.clients); err != nil {
		return err
	}
	b.printf("  The peer took its objects in %.0f s, which is not counted.\n", time.Since(began).Seconds())
	_, err := b.peer.finish(ctx)
	return err
}

// copy runs rclone with 64 transfers, and with no look at the destination before or after an upload.
func (p *peer) copy(ctx context.Context, folder string) error {
	command := harness.Command{
		Args: []string{
			p.rclone, "copy", "--config", os.DevNull, "--transfers", "64", "--no-check-dest", "--s3-no-check-bucket", "--s3-no-head",
			path.Join("peer:"+backlogBucket, folder), path.Join("sink:"+bucketName, folder),
		},
		Env: []string{"AWS_EC2_METADATA_DISABLED=true"},
	}
	for name, at := range map[string]harness.Endpoint{"peer": p.Endpoint, "sink": p.sink.endpoint()} {
		for _, setting := range []string{"TYPE=s3", "PROVIDER=Minio", "ENDPOINT=" + at.URL, "ACCESS_KEY_ID=" + at.AccessKey, "SECRET_ACCESS_KEY=" + at.SecretKey} {
			command.Env = append(command.Env, "RCLONE_CONFIG_"+strings.ToUpper(name)+"_"+setting)
		}
	}
	_, err := command.Output(ctx)
	return err
}
