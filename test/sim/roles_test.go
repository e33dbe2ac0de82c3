package sim

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/delivery"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/jobs/compare"
	"github.com/afterbeat/afterbeat/internal/jobs/moves"
	"github.com/afterbeat/afterbeat/internal/jobs/scrub"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/internal/pools"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/populator"
	"github.com/afterbeat/afterbeat/processor"
	"github.com/afterbeat/afterbeat/schemas"
)

// gatewayProcess is the process that has the database: a gateway with its jobs, and the populator.
type gatewayProcess struct {
	*process
	store    *metadata.Store
	objects  *gateway.Gateway
	delivery *delivery.Service
	jobs     *jobs.Service
	pools    pools.Service
	// busy counts its roles and the calls that it serves.
	busy sync.WaitGroup
}

func (w *world) log(p *process) zerolog.Logger {
	return zerolog.New(w.trace).Level(zerolog.InfoLevel).With().Str("in", p.name).Logger()
}

// keepGateway starts a gateway whenever the last has crashed.
func (w *world) keepGateway() {
	for w.ctx.Err() == nil {
		g := &gatewayProcess{process: w.newProcess("the gateway")}
		if err := g.run(); err != nil {
			w.trace.detail("the gateway stops: %v", err)
		}
		sleep(w.ctx, w.dice.between("restart", 10*time.Millisecond, time.Second))
	}
}

func (g *gatewayProcess) run() (err error) {
	w, path := g.world, filepath.Join(g.world.dir, databaseFile)
	defer g.end()
	defer w.bench.commits.set(path, func() bool { return g.step("a commit") && !w.strikes(commitRefused, "") })()
	var pool placement.Config
	w.locked(func() { g.fuse, w.nextFuse, pool = w.nextFuse, 0, w.pool })
	if g.store, err = metadata.OpenSQLite(g.ctx, path, time.Now); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, g.store.Close()) }()
	g.wire(pool)
	if err := g.objects.Attach(g.ctx, g.name); err != nil {
		return err
	}
	if _, err := g.objects.CheckSites(g.ctx); err != nil {
		return err
	}
	g.busy.Go(func() {
		if err := g.objects.Run(g.ctx, uploadExpiry); err != nil {
			w.locked(func() { w.breaks(converges, "the gateway gave up: %v", err) })
		}
	})
	g.busy.Go(func() { g.jobs.Run(g.ctx, g.pools.Keep) })
	g.busy.Go(func() {
		populator.New(populator.Options{Metadata: g.store, Queue: producer{w.broker, g.process}, Log: w.log(g.process)}).Run(g.ctx)
	})
	w.locked(func() {
		close(w.started)
		w.gateway, w.started = g, make(chan struct{})
	})
	<-g.ctx.Done()
	w.locked(func() { w.gateway = nil })
	g.busy.Wait()
	return nil
}

// wire follows cmd/afterbeat/server.
func (g *gatewayProcess) wire(pool placement.Config) {
	w, store, log := g.world, g.store, g.world.log(g.process)
	var locations []blobs.Location
	for _, h := range w.homes {
		if link := (homeLink{h, g.process}); h.name == placement.LocalLocation {
			locations = append(locations, blobs.Local(link))
		} else if pool.Has(h.name) {
			locations = append(locations, blobs.Location{Name: h.name, Store: link})
		}
	}
	var sites replicas.Sites
	for _, s := range w.sites {
		link := siteLink{s, g.process}
		sites = append(sites, replicas.Site{Site: rules.Site{Name: s.name, Type: "aws_s3", Bucket: s.name}, Backend: link, Catalog: link})
	}
	data := blobs.New(blobs.Options{Metadata: store, Locations: locations, Pools: []placement.Config{pool}, Delay: collectDelay, SpoolDir: w.dir, Log: log})
	comparison, movement := compare.Kind{Metadata: store, Blobs: data, Sites: sites}, moves.Kind{Metadata: store, Blobs: data}
	g.objects = gateway.New(store, data, sites, log)
	g.delivery = delivery.New(delivery.Options{
		Metadata: store, Blobs: data, Sites: sites, Policy: metadata.Policy{Recheck: recheckDelay, Exposure: exposureDelay}, Log: log,
	})
	g.jobs = jobs.New(jobs.Options{Metadata: store, Owner: g.name, Log: log, Kinds: map[schemas.JobKind]jobs.Kind{
		schemas.JobBackfill: comparison, schemas.JobVerify: comparison,
		schemas.JobHeal: movement, schemas.JobRebalance: movement, schemas.JobCleanup: movement,
		schemas.JobScrub: scrub.Kind{Metadata: store, Blobs: data, Sites: sites},
	}})
	g.pools = pools.Service{Metadata: store, Blobs: data, Jobs: g.jobs, Log: log}
}

// serve has the gateway serve a call, if one runs. An answer counts only if it leaves before the crash.
func serve[T any](ctx context.Context, w *world, call func(context.Context, *gatewayProcess) (T, error)) (none T, err error) {
	var g *gatewayProcess
	w.locked(func() {
		if g = w.gateway; g != nil {
			g.busy.Add(1)
		}
	})
	if g == nil {
		return none, unavailable("no gateway runs")
	}
	defer g.busy.Done()
	// The context outlives the call, as a body that it returns does.
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(g.ctx, cancel)
	result, err := call(ctx, g)
	if g.dead() {
		return result, unavailable("the gateway has crashed")
	}
	return result, err
}

// awaitGateway returns a gateway that runs.
func (w *world) awaitGateway() *gatewayProcess {
	for {
		w.mu.Lock()
		g, started := w.gateway, w.started
		w.mu.Unlock()
		if g != nil && !g.dead() {
			return g
		}
		<-started
	}
}

// keepProcessor starts a processor whenever the last has crashed.
func (w *world) keepProcessor(number int) {
	for name := fmt.Sprint("processor ", number); sleep(w.ctx, w.dice.between(name, 10*time.Millisecond, time.Second)); {
		p := w.newProcess(name)
		w.locked(func() { w.processors[number] = p })
		routes := &routes{process: p, inHand: map[schemas.Target]string{}}
		err := processor.New(processor.Options{
			Queue:  func(group string) processor.Consumer { return &member{broker: w.broker, process: p, group: group} },
			Routes: routes, Sites: routes.Sites, Copies: routes, Log: w.log(p),
		}).Run(p.ctx)
		if err != nil {
			w.locked(func() { w.breaks(converges, "%s gave up: %v", name, err) })
		}
	}
}
