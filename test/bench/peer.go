package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"

	"github.com/afterbeat/afterbeat/test/harness"
)

// peer is another replicator, started by hand, whose bucket "bench" replicates to the sink.
type peer struct {
	harness.Endpoint
	pid         int
	sinkAddress string
	rclone      string
	// sink serves every leg if it has a fixed address, so that the peer never finds it away.
	sink *sink
}

func (p *peer) addFlags(flags *flag.FlagSet) {
	flags.StringVar(&p.URL, "peer", "", `rate, lag, drain: the S3 endpoint of another replicator, whose bucket "bench" replicates to -sink`)
	flags.StringVar(&p.AccessKey, "peer-access-key", "", "the peer's access key")
	flags.StringVar(&p.SecretKey, "peer-secret-key", "", "the peer's secret key")
	flags.IntVar(&p.pid, "peer-pid", 0, "the peer's process, for its peak memory since it was started")
	flags.StringVar(&p.sinkAddress, "sink", "", "a fixed address for the sink, such as 127.0.0.1:9100")
	flags.StringVar(&p.rclone, "rclone", "rclone", `drain: the program that copies from the peer's bucket "backlog"`)
}

func (p *peer) check() error {
	if p.URL != "" && (p.AccessKey == "" || p.SecretKey == "" || p.sinkAddress == "") {
		return errors.New("-peer needs -peer-access-key, -peer-secret-key and -sink")
	}
	return nil
}

func (b *bench) startFixedSink() error {
	listener, err := net.Listen("tcp", b.peer.sinkAddress)
	if err != nil {
		return fmt.Errorf("-sink: %w", err)
	}
	b.peer.sink = startSinkOn(listener, b.delay)
	return nil
}

// serveSink is the workload that only keeps the sink up, since a peer looks at it when its rule is made.
func (b *bench) serveSink(ctx context.Context) error {
	if b.peer.sink == nil {
		return errors.New("it needs -sink")
	}
	b.printf("The sink is at %s, has the bucket %q and takes any key. Ctrl-C ends it.\n", b.peer.sink.URL, bucketName)
	<-ctx.Done()
	return nil
}

func (p *peer) open(context.Context, harness.Endpoint) (source, error) { return p, nil }
func (p *peer) S3() harness.Endpoint                                   { return p.Endpoint }
func (p *peer) Close() error                                           { return nil }

// finish waits for the peer to fall idle, so that what it does after the last arrival slows no other leg.
func (p *peer) finish(ctx context.Context) (byteCount, error) {
	if p.pid == 0 {
		return 0, nil
	}
	for range int(harness.Patience / quietTime) {
		if share, err := coreShare(ctx, p.pid, quietTime); err != nil || share < quietShare {
			break
		}
	}
	return knownPeak(harness.PeakMemory(p.pid))
}
