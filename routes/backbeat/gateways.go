package backbeat

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// avoidFor is how long calls go elsewhere after a gateway has failed one.
	avoidFor = 2 * time.Second
	// answerWithin is how long a gateway has to list its sites or locations.
	answerWithin = 10 * time.Second
)

var errSilent = errors.New("the gateway has stopped answering")

// gateway is one of the addresses that a client spreads its calls over.
type gateway struct {
	url string

	mu    sync.Mutex
	avoid time.Time
	// lists holds its latest sites and locations, by resource, once it has been asked. One that it could not give is empty.
	lists map[string][]string
	// alive ends when the gateway falls silent, and takes the calls under way with it.
	alive  context.Context
	cancel context.CancelCauseFunc
}

func newGateway(url string) *gateway {
	g := &gateway{url: url, lists: map[string][]string{}}
	g.alive, g.cancel = context.WithCancelCause(context.Background())
	return g
}

func (g *gateway) serves(list, name string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	names, listed := g.lists[list]
	return (!listed || slices.Contains(names, name)) && time.Now().After(g.avoid)
}

func (g *gateway) failed() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.avoid = time.Now().Add(avoidFor)
}

func (g *gateway) setList(list string, names []string, silent bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.lists[list] = names; silent {
		g.cancel(errSilent)
		g.alive, g.cancel = context.WithCancelCause(context.Background())
	}
}

// bind returns the context of a call to the gateway, and what to call when the call is over.
func (g *gateway) bind(ctx context.Context) (context.Context, func()) {
	g.mu.Lock()
	alive := g.alive
	g.mu.Unlock()
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(alive, func() { cancel(errSilent) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

// inTurn returns the gateways in the order in which a call should try them.
func (c *Client) inTurn(list, name string) []*gateway {
	if len(c.gateways) == 1 {
		return c.gateways
	}
	first := int(c.turn.Add(1) % uint64(len(c.gateways)))
	var usable, others []*gateway
	for _, g := range slices.Concat(c.gateways[first:], c.gateways[:first]) {
		if g.serves(list, name) {
			usable = append(usable, g)
		} else {
			others = append(others, g)
		}
	}
	return append(usable, others...)
}

// Sites implements tasks.Routes: it returns the sites that any gateway has, and fails only if none
// answers. Call it regularly. A call has no deadline, so this is what finds a gateway that has frozen.
func (c *Client) Sites(ctx context.Context) ([]string, error) { return c.list(ctx, resourceSites) }

// list asks every gateway for a list of names, and merges their answers.
func (c *Client) list(ctx context.Context, resource string) ([]string, error) {
	lists, errs := make([][]string, len(c.gateways)), make([]error, len(c.gateways))
	var asking sync.WaitGroup
	for i, g := range c.gateways {
		asking.Go(func() {
			waiting, cancel := context.WithTimeout(ctx, c.answerWithin)
			defer cancel()
			call := newRequest(http.MethodGet, resource, "", schemas.Target{})
			call.only = g
			if lists[i], errs[i] = ask[[]string](waiting, c, call); errs[i] != nil {
				errs[i] = fmt.Errorf("%s: %w", g.url, errs[i])
			}
			if ctx.Err() == nil {
				g.setList(resource, lists[i], waiting.Err() != nil)
			}
		})
	}
	asking.Wait()
	if !slices.Contains(errs, nil) {
		return nil, errors.Join(errs...)
	}
	names := slices.Concat(lists...)
	slices.Sort(names)
	return slices.Compact(names), nil
}
