package sim

import (
	"context"
	"hash/fnv"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// fault is a kind of thing that goes wrong with a single call.
type fault string

const (
	requestLost   fault = "request lost"
	replyLost     fault = "reply lost"
	requestSlow   fault = "request slow"
	requestLate   fault = "request lands after its caller gave up"
	routeLost     fault = "route call lost"
	routeUnheard  fault = "route reply lost"
	routeLate     fault = "route call served after its caller gave up"
	commitRefused fault = "commit refused"
	readGarbled   fault = "read garbled"
	publishFails  fault = "publish fails"
	ackLost       fault = "broker's ack lost"
	entryLost     fault = "entry lost"
	entryRepeated fault = "entry repeated"
	entryDelayed  fault = "entry reordered"
	offsetsLost   fault = "offset commit lost"
)

func faultKinds() []fault {
	return []fault{
		requestLost, replyLost, requestSlow, requestLate, routeLost, routeUnheard, routeLate, commitRefused, readGarbled,
		publishFails, ackLost, entryLost, entryRepeated, entryDelayed, offsetsLost,
	}
}

// dice decides by the seed, the name of a call, and how often that name has come. So a decision does not
// change when unrelated goroutines run in another order.
type dice struct {
	seed uint64

	mu     sync.Mutex
	rolled map[string]uint64
	// odds has each fault's share of the calls. A seed leaves out about half, which lets the others go deeper.
	odds map[fault]float64
}

func newDice(seed uint64) *dice { return &dice{seed: seed, rolled: map[string]uint64{}} }

// roll returns a number in [0, 1).
func (d *dice) roll(name string) float64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.rolled[name]++
	digest := fnv.New64a()
	digest.Write([]byte(name))
	source := rand.NewPCG(d.seed*0x9e3779b97f4a7c15+d.rolled[name], digest.Sum64())
	source.Uint64()
	return float64(source.Uint64()>>11) / (1 << 53)
}

func (d *dice) between(name string, least, most time.Duration) time.Duration {
	return least + time.Duration(d.roll(name)*float64(most-least))
}

func (d *dice) setOdds(odds map[fault]float64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.odds = odds
}

func drawOdds(random *rand.Rand) map[fault]float64 {
	odds := map[fault]float64{}
	for _, kind := range faultKinds() {
		if share := 0.02 + 0.2*random.Float64(); random.IntN(2) == 0 {
			odds[kind] = share
		}
	}
	// These meet many more calls, or stop all else from being tried.
	for _, kind := range []fault{commitRefused, readGarbled, routeLost, routeUnheard} {
		odds[kind] /= 3
	}
	if random.IntN(4) == 0 {
		odds[requestLate] = 0.35 // it takes more than one to do harm
	}
	return odds
}

// strikes decides whether a call meets a fault.
func (w *world) strikes(kind fault, call string) bool {
	w.dice.mu.Lock()
	share := w.dice.odds[kind]
	w.dice.mu.Unlock()
	if share == 0 || w.dice.roll(string(kind)+call) >= share {
		return false
	}
	w.bench.tally.add(string(kind))
	w.trace.detail("%s: %s", kind, call)
	return true
}

func unavailable(why string) error { return schemas.Errorf(schemas.Unavailable, "Injected", "%s", why) }

// sleep reports false if ctx ends first.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

// later does something that no process waits for.
func (w *world) later(d time.Duration, do func()) {
	w.underWay.Add(1)
	w.goroutines.Go(func() {
		time.Sleep(d)
		do()
		w.underWay.Add(-1)
	})
}

// A call may wait at the gateway, and its request then take long to land. Together they stay within the recheck
// delay, since docs/replication.md promises nothing about a request that lands later.
const (
	longestLinger = recheckDelay / 5
	longestFlight = recheckDelay * 3 / 4
)

// request is a call from a process to a backend.
type request[T any] struct {
	name    string
	durable bool
	// land is the backend's side, under the world's lock. stray means that the request was slow, or that its caller has
	// given up, so that another for the same key may have been sent meanwhile.
	land func(stray bool) (T, error)
}

// send carries a request over the network. A durable one that is under way lands even if its caller goes away.
func (r request[T]) send(ctx context.Context, p *process) (none T, err error) {
	w := p.world
	if p.dead() || ctx.Err() != nil || r.durable && !p.step(r.name) {
		return none, unavailable("the caller has gone")
	}
	land := func(stray bool) (T, error) {
		w.mu.Lock()
		defer w.mu.Unlock()
		return r.land(stray)
	}
	flight, slow := w.dice.between(r.name, time.Millisecond, 40*time.Millisecond), false
	patience := flight
	switch {
	case w.strikes(requestLost, r.name):
		sleep(ctx, flight)
		return none, unavailable("no answer")
	case r.durable && w.strikes(requestLate, r.name):
		flight = w.dice.between(r.name, 100*time.Millisecond, longestFlight)
	case w.strikes(requestSlow, r.name):
		flight = w.dice.between(r.name, 100*time.Millisecond, longestFlight)
		patience, slow = flight, true
	}
	if lands := time.Now().Add(flight); !sleep(ctx, patience) || patience < flight {
		if r.durable {
			w.later(time.Until(lands), func() { _, _ = land(true) }) // nobody hears the answer
		}
		return none, unavailable("no answer in time")
	}
	result, err := land(slow || ctx.Value(lingeredKey{}) != nil)
	if p.dead() || w.strikes(replyLost, r.name) {
		return none, unavailable("no answer")
	}
	return result, err
}

// nothing is the result of a call that has none.
type nothing struct{}

func only(_ nothing, err error) error { return err }
