// Package proxy owns a reverse proxy that stands before an S3 server, counts its requests and
// injects faults. It stores nothing, so what a test finds behind it was put there by the real server.
package proxy

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/test/harness"
)

// Proxy forwards to one server. Down, Up and Close must not run beside each other; the rest is safe
// for concurrent use.
type Proxy struct {
	target    *url.URL
	port      *harness.Port
	transport *http.Transport
	server    *http.Server // nil while down
	serving   sync.WaitGroup
	// ctx ends at Close, and with it every request that a fault is keeping.
	ctx    context.Context
	cancel context.CancelFunc

	mu     sync.Mutex
	idle   sync.Cond
	active int
	rules  []*Rule
	seen   []request
}

// Rule applies a fault to the requests that it matches.
type Rule struct {
	Match
	Fault Fault
	// Times is to how many requests. Zero is all.
	Times int

	applied int
}

// Start returns a proxy to the server at a URL. The caller must Close it.
func Start(target string) (*Proxy, error) {
	parsed, err := url.Parse(target)
	if err != nil {
		return nil, err
	}
	port, err := harness.ReservePort()
	if err != nil {
		return nil, err
	}
	// Each request gets a connection of its own, so that one which a fault cuts short spoils no other.
	transport := &http.Transport{DisableKeepAlives: true, DisableCompression: true, ExpectContinueTimeout: time.Second}
	p := &Proxy{target: parsed, port: port, transport: transport}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	p.idle.L = &p.mu
	if err := p.Up(); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

// URL is the proxy's address, which outages do not change.
func (p *Proxy) URL() string { return "http://" + p.port.Address() }

// Down begins an outage: it cuts every connection, and new ones are refused.
func (p *Proxy) Down() {
	if p.server != nil {
		_ = p.server.Close()
		p.serving.Wait()
		p.server = nil
	}
}

// Up ends an outage.
func (p *Proxy) Up() error {
	listener, err := p.port.Listen()
	if err != nil {
		return err
	}
	server := &http.Server{Handler: http.HandlerFunc(p.serve)}
	p.server = server
	p.serving.Go(func() { _ = server.Serve(listener) })
	return nil
}

// Close ends the proxy and all its requests.
func (p *Proxy) Close() error {
	p.Down()
	p.cancel()
	p.AwaitIdle()
	return p.port.Release()
}

// Inject adds a rule. Of those that match a request, the one added first applies.
func (p *Proxy) Inject(rule Rule) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rules = append(p.rules, &rule)
}

// Heal removes all rules.
func (p *Proxy) Heal() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rules = nil
}

// Counts returns how many matching requests have arrived, by kind, whatever became of them.
func (p *Proxy) Counts(match Match) map[Kind]int {
	p.mu.Lock()
	defer p.mu.Unlock()
	counts := map[Kind]int{}
	for _, r := range p.seen {
		if match.picks(r) {
			counts[r.kind]++
		}
	}
	return counts
}

// AwaitIdle returns once no request is under way. The server has then answered all that it was sent.
func (p *Proxy) AwaitIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.active > 0 {
		p.idle.Wait()
	}
}

func (p *Proxy) serve(w http.ResponseWriter, r *http.Request) {
	fault := p.admit(describe(r))
	defer p.leave()
	// A request outlives its sender, as it would at a real site.
	fault(w, r.WithContext(p.ctx), p.forward)
}

func (p *Proxy) admit(r request) Fault {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.active++
	p.seen = append(p.seen, r)
	at := slices.IndexFunc(p.rules, func(rule *Rule) bool { return rule.picks(r) && (rule.Times == 0 || rule.applied < rule.Times) })
	if at < 0 {
		return pass
	}
	p.rules[at].applied++
	return p.rules[at].Fault
}

func (p *Proxy) leave() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.active--
	p.idle.Broadcast()
}

// forward keeps the Host header and the path as they came, since the signature covers them.
func (p *Proxy) forward(w http.ResponseWriter, r *http.Request) {
	out := r.Clone(r.Context())
	out.URL.Scheme, out.URL.Host, out.RequestURI = p.target.Scheme, p.target.Host, ""
	if out.ContentLength == 0 {
		out.Body = http.NoBody
	}
	response, err := p.transport.RoundTrip(out)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	defer response.Body.Close()
	maps.Copy(w.Header(), response.Header)
	w.Header().Del("Connection")
	w.WriteHeader(response.StatusCode)
	if _, err := io.Copy(w, response.Body); err != nil {
		panic(http.ErrAbortHandler)
	}
}
