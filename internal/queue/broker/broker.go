// Package broker owns the Kafka broker that runs in process on a single machine. It is kfake, which
// is written for tests and syncs nothing. That is enough, because Kafka carries only hints here.
package broker

import (
	"errors"
	"fmt"
	"net"
	"os"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"github.com/twmb/franz-go/pkg/kfake"
)

// limits bounds what the broker keeps. It bounds memory too: kfake holds 72 bytes for each
// retained batch, which for batches of one entry is about a third of their size on disk.
type limits struct {
	// partitionBytes may be exceeded by one segment, and by what arrives between two cleanings.
	partitionBytes int
	segmentBytes   int
	groupLogBytes  int
	age            time.Duration
	cleanEvery     time.Duration
}

func defaultLimits() limits {
	return limits{partitionBytes: 8 << 20, segmentBytes: 1 << 20, groupLogBytes: 1 << 20, age: 7 * 24 * time.Hour, cleanEvery: 2 * time.Second}
}

// Broker is a running broker.
type Broker struct {
	dir     string
	socket  net.Listener
	cluster *kfake.Cluster
	stop    chan struct{}
	cleaner sync.WaitGroup
	close   func() error
}

// Start serves the topics kept in dir on a loopback address. The folder must be the broker's
// alone: if its files are damaged, Start empties it. Files of a newer format are refused untouched. If
// the port is taken, the error is syscall.EADDRINUSE and the folder is untouched.
func Start(dir, listen string, log zerolog.Logger) (*Broker, error) {
	return start(dir, listen, log, defaultLimits())
}

func start(dir, listen string, log zerolog.Logger, bounds limits) (*Broker, error) {
	socket, err := listenOnLoopback(listen)
	if err != nil {
		return nil, err
	}
	b := &Broker{dir: dir, socket: socket, stop: make(chan struct{})}
	if b.cluster, err = b.loadOrRebuild(log, bounds); err != nil {
		socket.Close()
		return nil, fmt.Errorf("start the embedded Kafka broker in %s: %w", dir, err)
	}
	b.close = sync.OnceValue(b.shutDown)
	b.cleaner.Go(func() { b.clean(bounds.cleanEvery) })
	return b, nil
}

// Addr returns the host:port that the broker listens on.
func (b *Broker) Addr() string { return b.socket.Addr().String() }

// Close stops the broker and saves its state. Further calls do nothing.
func (b *Broker) Close() error { return b.close() }

func (b *Broker) shutDown() error {
	close(b.stop)
	b.cleaner.Wait()
	b.cluster.Close()
	b.socket.Close()
	// Without a manifest, the next start takes this for a crash, which loses nothing.
	if err := writeManifest(b.dir); err != nil && !isShortage(err) {
		return fmt.Errorf("stop the embedded Kafka broker: %w", err)
	}
	return nil
}

// clean stands in for kfake's own cleaner, which ignores broker-wide retention and does not
// start again after a restart.
func (b *Broker) clean(every time.Duration) {
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			b.cluster.ApplyRetention()
		case <-b.stop:
			return
		}
	}
}

func (b *Broker) loadOrRebuild(log zerolog.Logger, bounds limits) (*kfake.Cluster, error) {
	if err := os.MkdirAll(b.dir, 0o700); err != nil {
		return nil, err
	}
	if err := checkFormat(b.dir); err != nil {
		return nil, err
	}
	cluster, damage := b.load(log, bounds)
	if damage == nil || isShortage(damage) {
		return cluster, damage
	}
	log.Warn().Err(damage).Str("dir", b.dir).
		Msg("the embedded Kafka broker's files are damaged: starting it empty; pending replication is published again, past events are lost")
	// This is safe because no work lives only here: the sweeper publishes again what is PENDING.
	if err := empty(b.dir); err != nil {
		return nil, err
	}
	return b.load(log, bounds)
}

// isShortage reports whether the machine lacks something, which says nothing about the files.
func isShortage(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return slices.Contains([]syscall.Errno{syscall.ENOSPC, syscall.EDQUOT, syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM}, errno)
}

// load starts kfake on the folder, and fails at any sign of damage.
func (b *Broker) load(log zerolog.Logger, bounds limits) (cluster *kfake.Cluster, err error) {
	if err := cutTornTails(b.dir, log); err != nil {
		return nil, err
	}
	if err := inspect(b.dir); err != nil {
		return nil, err
	}
	if err := forgetLastRun(b.dir); err != nil {
		return nil, err
	}
	door := newDoor(b.socket)
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("loading panicked: %v", cause)
		}
		door.decide(err == nil)
	}()
	logger := &clusterLog{log: log.Sample(&zerolog.BurstSampler{Burst: 5, Period: time.Minute})}
	cluster, err = kfake.NewCluster(
		kfake.NumBrokers(1),
		kfake.ClusterID("afterbeat"),
		kfake.DataDir(b.dir),
		kfake.ListenFn(func(string, string) (net.Listener, error) { return door, nil }),
		kfake.WithLogger(logger),
		kfake.BrokerConfigs(map[string]string{
			"log.retention.bytes":     strconv.Itoa(bounds.partitionBytes),
			"log.retention.ms":        strconv.FormatInt(bounds.age.Milliseconds(), 10),
			"log.segment.bytes":       strconv.Itoa(bounds.segmentBytes),
			"state.log.compact.bytes": strconv.Itoa(bounds.groupLogBytes),
		}),
	)
	if err != nil {
		return nil, err
	}
	if err := logger.endLoading(); err != nil {
		cluster.Close()
		return nil, err
	}
	return cluster, nil
}
