package sim

import (
	"context"
	"net/url"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"modernc.org/sqlite"

	"github.com/afterbeat/afterbeat/metadata"
)

// process is one life of a gateway or a processor. A crash is a fence: from then on its commits, requests,
// publications and answers all fail, while its goroutines wind down.
type process struct {
	world *world
	name  string
	ctx   context.Context
	end   context.CancelFunc

	mu sync.Mutex
	// fuse is how many halves of durable steps are left before the crash, or 0 for none.
	fuse int
	// thaw is when a stall ends.
	thaw time.Time
}

func (w *world) newProcess(name string) *process {
	p := &process{world: w, name: name}
	p.ctx, p.end = context.WithCancel(w.ctx)
	return p
}

func (p *process) dead() bool { return p.ctx.Err() != nil }

func (p *process) setFuse(fuse int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.fuse = fuse
}

// step reports whether a durable step is taken. The process may crash just before it, or just after.
func (p *process) step(name string) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch fuse := p.fuse; {
	case p.dead():
		return false
	case fuse == 1:
		p.crash("before " + name)
		return false
	case fuse == 2:
		p.crash("after " + name)
	case fuse > 2:
		p.fuse -= 2
	}
	return true
}

func (p *process) crash(when string) {
	p.world.bench.tally.add("crash")
	p.world.trace.detail("%s crashes %s", p.name, when)
	p.end()
}

func (p *process) stall(d time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.thaw = time.Now().Add(d)
}

// stalled returns how much is left of a stall.
func (p *process) stalled() time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	return max(0, time.Until(p.thaw))
}

// awaitThaw heeds no caller's context, since a stalled process hears nothing.
func (p *process) awaitThaw() {
	for d := p.stalled(); d > 0 && sleep(p.ctx, d); {
		d = p.stalled()
	}
}

// commitHooks lets a simulation refuse the commits of a database, through SQLite's own hook.
type commitHooks struct {
	mu     sync.Mutex
	byPath map[string]func() bool
}

func newCommitHooks() *commitHooks {
	hooks := &commitHooks{byPath: map[string]func() bool{}}
	sqlite.RegisterConnectionHook(func(conn sqlite.ExecQuerierContext, dsn string) error {
		address, err := url.Parse(dsn)
		if err != nil {
			return err
		}
		hooks.mu.Lock()
		defer hooks.mu.Unlock()
		if allow := hooks.byPath[address.Path]; allow != nil {
			conn.(sqlite.HookRegisterer).RegisterCommitHook(func() int32 {
				if allow() {
					return 0
				}
				return 1
			})
		}
		return nil
	})
	return hooks
}

// set holds for the connections that are opened from now on, until unset.
func (h *commitHooks) set(path string, allow func() bool) (unset func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.byPath[path] = allow
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.byPath, path)
	}
}

func migratedDatabase(t *testing.T, path string) []byte {
	store, err := metadata.OpenSQLite(t.Context(), path, time.Now)
	require.NoError(t, err)
	require.NoError(t, store.Close())
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return data
}
