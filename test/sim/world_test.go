package sim

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
)

// The product's delays are short, since each simulated second costs its polling.
const (
	recheckDelay  = 4 * time.Second
	exposureDelay = 3 * time.Second
	collectDelay  = time.Second
	uploadExpiry  = 20 * time.Second
)

const (
	databaseFile = "metadata.db"
	// pooledBucket lives in a pool of several locations, and localBucket on the built-in one.
	pooledBucket, localBucket = "pooled", "simple"
	poolName                  = "main"
	factor                    = 2
)

// world is one seed's installation, with all that it talks to and the model of what it should hold.
type world struct {
	bench  *bench
	dir    string
	trace  *trace
	dice   *dice
	random *rand.Rand
	ctx    context.Context
	end    context.CancelFunc
	broker *broker
	// busyKeys get the operations. The fewer they are, the longer their histories.
	busyKeys []*key

	goroutines sync.WaitGroup
	// underWay counts the requests and entries that are yet to land.
	underWay atomic.Int64

	// mu guards the rest, and the sites and homes. Nothing sleeps under it.
	mu      sync.Mutex
	gateway *gatewayProcess
	// started is closed, and replaced, when a gateway has started.
	started    chan struct{}
	processors [2]*process
	// nextFuse is for the next gateway, so that it may crash while it recovers.
	nextFuse int
	pool     placement.Config
	sites    []*site
	homes    []*home
	model    model
	broken   []string
}

func newWorld(b *bench, dir string, seed uint64, trace *trace) *world {
	w := &world{bench: b, dir: dir, trace: trace, dice: newDice(seed), random: rand.New(rand.NewPCG(seed, 0)), started: make(chan struct{})}
	w.ctx, w.end = context.WithCancel(context.Background())
	w.broker = newBroker(w)
	w.model = newModel()
	for _, i := range w.random.Perm(len(w.model.keys))[:1+w.random.IntN(3)] {
		w.busyKeys = append(w.busyKeys, w.model.keys[i])
	}
	w.sites = []*site{newSite("versioned", true), newSite("plain", false)}
	for _, name := range []string{"x", "y", "z", "added", placement.LocalLocation} {
		w.homes = append(w.homes, &home{name: name, blobs: map[string][]byte{}})
	}
	w.pool = placement.NewConfig(poolName, "x", "y", "z")
	w.pool.Factor, w.pool.WriteQuorum = factor, 1+w.random.IntN(factor)
	w.pool.Placement = pick(w.random, schemas.PlacementHRW, schemas.PlacementHRW, schemas.PlacementPack)
	w.pool.UnhealthyThreshold, w.pool.DontCleanupTime, w.pool.HealInterval = 3*time.Second, time.Second, 4*time.Second
	return w
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// run returns the promises that were broken.
func (w *world) run() []string {
	w.trace.add("the pool has placement %s and write quorum %d", w.pool.Placement, w.pool.WriteQuorum)
	w.goroutines.Go(w.keepGateway)
	for i := range w.processors {
		w.goroutines.Go(func() { w.keepProcessor(i) })
	}
	if w.prepare(); !w.failed() {
		w.dice.setOdds(drawOdds(w.random))
		w.operate()
	}
	if !w.failed() {
		w.converge()
	}
	w.end()
	w.goroutines.Wait()
	return w.broken
}

// promise is what a check stands for.
type promise string

const (
	durable      promise = "no acknowledged write is lost"
	deleted      promise = "no delete is revived"
	truthful     promise = "COMPLETED is true"
	recoverable  promise = "the recovery point is true"
	noDuplicates promise = "a repeat leaves no second version"
	patient      promise = "an outage is not a failure"
	announced    promise = "every status has its event"
	redundant    promise = "a removal leaves enough copies"
	converges    promise = "all converges"
	endsCurrent  promise = "a site ends on the current version"
	noLeaks      promise = "no blob or upload leaks"
)

// breaks needs the world's lock.
func (w *world) breaks(p promise, format string, args ...any) {
	if text := fmt.Sprintf("[%s] %s", p, fmt.Sprintf(format, args...)); !slices.Contains(w.broken, text) {
		w.trace.add("BROKEN %s", text)
		w.broken = append(w.broken, text)
	}
}

func (w *world) failed() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.broken) > 0
}

func (w *world) locked(do func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	do()
}

func (w *world) home(name string) *home {
	return w.homes[slices.IndexFunc(w.homes, func(h *home) bool { return h.name == name })]
}

func (w *world) site(name string) *site {
	return w.sites[slices.IndexFunc(w.sites, func(s *site) bool { return s.name == name })]
}
