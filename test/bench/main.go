// Command bench measures replication from outside, beside writing straight to the destination and beside other
// replicators. Each workload has a file. docs/performance.md has the commands and the figures.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/cluster"
)

// bench is one invocation.
type bench struct {
	out     io.Writer
	content content

	binary, dir     string
	count, clients  int
	runs            int
	size, largeSize byteCount
	delay, outage   time.Duration
	roles           bool
	scaling         scaling
	keys            int
	limiting        limiting
	peer            peer
	capacity        int64
	pace            int
	connections     int
	lagTime         time.Duration
	idleTime        time.Duration
	// services are set only if a workload needs them.
	services cluster.Services
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, out io.Writer) (err error) {
	b := &bench{out: out, content: newContent(), size: 4 << 10, largeSize: 5 << 30}
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	chosen := flags.String("workloads", "rate,memory,recovery", "what to measure, separated by commas; there are also lag, drain, beside, hotkey, growth, idle, crowd, jobs, reconcile and heal; "+
		"scale and bandwidth, which need Kafka, PostgreSQL and Redis; and sink, which only serves -sink")
	flags.StringVar(&b.binary, "binary", "bin/afterbeat", "the binary to measure")
	flags.StringVar(&b.dir, "dir", ".tools", "where the data folders go: on a real disk, or syncs cost nothing")
	flags.IntVar(&b.count, "count", 10_000, "rate, drain, hotkey, growth, heal: how many objects")
	flags.Var(&b.size, "size", "the size of each object, but for large ones and those of jobs")
	flags.IntVar(&b.clients, "clients", 32, "how many requests are under way at once")
	flags.IntVar(&b.runs, "runs", 3, "how many runs of each leg")
	flags.DurationVar(&b.delay, "delay", 0, "all but scale, jobs and reconcile: how long the sink takes over each request")
	flags.BoolVar(&b.roles, "roles", false, "rate, lag, beside: measure separate roles on Kafka, PostgreSQL and Redis, in place of up")
	flags.IntVar(&b.scaling.backlog, "scale-backlog", 2000, "scale: how many objects")
	flags.IntVar(&b.scaling.concurrency, "scale-concurrency", 4, "scale: how many tasks each processor runs at once")
	flags.DurationVar(&b.scaling.delay, "scale-delay", 30*time.Millisecond, "scale: how long the sink takes over each request")
	flags.Var(&b.largeSize, "large-size", "memory, beside: the size of the object")
	flags.DurationVar(&b.outage, "outage", 20*time.Second, "recovery: how long the site is down")
	flags.IntVar(&b.keys, "keys", 1_000_000, "growth, jobs, reconcile: how many keys the larger run has; the smaller has a tenth")
	limit := flags.String("limit", "4MB", "bandwidth: the first limit, a second; the next is half of it")
	flags.DurationVar(&b.limiting.window, "limit-window", 12*time.Second, "bandwidth: how long each limit is measured")
	flags.IntVar(&b.pace, "pace", 200, "lag, beside: how many PUTs a second")
	flags.DurationVar(&b.lagTime, "lag-time", 10*time.Second, "lag: how long a run writes")
	flags.DurationVar(&b.idleTime, "idle-time", time.Minute, "idle: how long the server is watched")
	flags.Int64Var(&b.capacity, "capacity", 0, "drain: how many of Afterbeat's requests the sink takes at once before it answers SlowDown")
	flags.IntVar(&b.connections, "connections", 256, "crowd: the server's MAX_CONNECTIONS")
	b.peer.addFlags(flags)
	if err := flags.Parse(args); err != nil {
		return err
	}
	if flags.NArg() > 0 || min(b.count, b.clients, b.runs, b.pace, b.connections, b.scaling.backlog, b.scaling.concurrency) < 1 || min(b.scaling.delay, b.lagTime, b.idleTime) <= 0 {
		return errors.New("it takes only flags, and -count, -clients, -runs, -pace, -connections, the times and each -scale flag must be above 0")
	}
	if err := b.peer.check(); err != nil {
		return err
	}
	if b.keys < 10 || b.keys%10 != 0 || b.keys > maxKeys {
		return fmt.Errorf("-keys must be a multiple of 10, from 10 to %d", maxKeys)
	}
	if b.limiting.limit, err = config.ParseRate(*limit); err != nil {
		return fmt.Errorf("-limit %w", err)
	}
	if b.limiting.limit < 2*schemas.MinBandwidth || b.limiting.window < 100*time.Millisecond {
		return errors.New("-limit must be at least 128KiB, since it is halved, and -limit-window at least 100ms")
	}

	workloads := map[string]func(context.Context) error{
		"rate": b.rate, "memory": b.memory, "recovery": b.recovery, "scale": b.scale, "jobs": b.jobs, "bandwidth": b.bandwidth,
		"reconcile": b.reconcile, "heal": b.heal, "lag": b.lag, "beside": b.beside, "drain": b.drain, "hotkey": b.hotKey,
		"growth": b.growth, "idle": b.idle, "crowd": b.crowd, "sink": b.serveSink,
	}
	names := strings.Split(*chosen, ",")
	for _, name := range names {
		if workloads[name] == nil {
			return fmt.Errorf("there is no workload %q (have: %s)", name, strings.Join(slices.Sorted(maps.Keys(workloads)), ", "))
		}
	}
	if b.roles && !slices.Contains(names, "rate") && !slices.Contains(names, "lag") && !slices.Contains(names, "beside") {
		return errors.New("-roles changes only rate, lag and beside, and none was chosen")
	}
	if b.roles || slices.Contains(names, "scale") || slices.Contains(names, "bandwidth") {
		if b.services, err = cluster.FindServices(); err != nil {
			return fmt.Errorf("separate roles need Kafka, PostgreSQL and Redis: %w, as in\n  "+
				`AFTERBEAT_TEST_SERVICES="kafka postgres redis" test/services/with make bench ARGS="-workloads scale"`, err)
		}
	}
	if b.binary, err = filepath.Abs(b.binary); err != nil {
		return err
	}
	if b.dir, err = filepath.Abs(b.dir); err != nil {
		return err
	}
	if err := os.MkdirAll(b.dir, 0o750); err != nil {
		return err
	}
	if b.peer.sinkAddress != "" {
		if err := b.startFixedSink(); err != nil {
			return err
		}
		defer b.peer.sink.Close()
	}
	b.printf("%s/%s, %d cores shared by client, server and sink; default settings unless stated\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU())
	for _, name := range names {
		if err := workloads[name](ctx); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func (b *bench) printf(format string, args ...any) { fmt.Fprintf(b.out, format, args...) }

// byteCount is a size that is read and shown with a unit.
type byteCount int64

func (c byteCount) String() string { return humanize.IBytes(uint64(c)) }

func (c *byteCount) Set(text string) error {
	count, err := humanize.ParseBytes(text)
	*c = byteCount(count)
	return err
}
