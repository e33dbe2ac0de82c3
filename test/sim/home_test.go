package sim

import (
	"context"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// home is a location that holds copies.
type home struct {
	name      string
	blobs     map[string][]byte
	downUntil time.Time
}

func (h *home) trouble() error {
	if time.Now().Before(h.downUntil) {
		return unavailable(h.name + " is down")
	}
	return nil
}

// homeLink is a gateway's backend.Store for a home.
type homeLink struct {
	*home
	from *process
}

func (l homeLink) Identity() string { return l.name }
func (homeLink) Sorted() bool       { return true }

func (l homeLink) Write(ctx context.Context, name string, body io.Reader, size int64) error {
	w := l.from.world
	data, err := w.bench.bodies.receive(body, size)
	if err != nil {
		return fmt.Errorf("read the body: %w", err)
	}
	return only(request[nothing]{name: "write on " + l.name, durable: true, land: func(bool) (nothing, error) {
		err := l.trouble()
		if err == nil {
			l.blobs[name] = data
			w.trace.detail("%s stores %s, of %d bytes", l.name, short(name), size)
		}
		return nothing{}, err
	}}.send(ctx, l.from))
}

// Read takes no time, since a reader holds a mutex meanwhile, and the fake clock cannot pass a goroutine that waits for one.
func (l homeLink) Read(_ context.Context, name string, span schemas.Span) (io.ReadCloser, error) {
	w := l.from.world
	w.mu.Lock()
	defer w.mu.Unlock()
	data, found := l.blobs[name]
	switch err := l.trouble(); {
	case err != nil:
		return nil, err
	case l.from.dead() || w.strikes(requestLost, "read on "+l.name):
		return nil, unavailable("no answer")
	case !found:
		return nil, backend.ErrNotFound
	case len(data) > 0 && w.strikes(readGarbled, l.name):
		w.model.garbled = true
		last := len(data) - 1
		return content{data[:last], {^data[last]}}.open(span), nil
	}
	return content{data}.open(span), nil
}

func (l homeLink) Remove(ctx context.Context, name string) error {
	w := l.from.world
	w.mu.Lock()
	_, found := l.blobs[name]
	err := l.trouble()
	w.mu.Unlock()
	if !found && err == nil && !l.from.dead() {
		return nil // most names were only reserved, and would use up the faults and the fuses
	}
	return only(request[nothing]{name: "remove on " + l.name, durable: true, land: func(bool) (nothing, error) {
		err := l.trouble()
		if err == nil {
			delete(l.blobs, name)
			w.trace.detail("%s removes %s", l.name, short(name))
		}
		return nothing{}, err
	}}.send(ctx, l.from))
}

func (l homeLink) Stat(ctx context.Context, name string) (backend.Stat, error) {
	return request[backend.Stat]{name: "stat on " + l.name, land: func(bool) (backend.Stat, error) {
		data, found := l.blobs[name]
		if err := l.trouble(); err != nil || found {
			return backend.Stat{Size: int64(len(data))}, err
		}
		return backend.Stat{}, backend.ErrNotFound
	}}.send(ctx, l.from)
}

func (l homeLink) Blobs(ctx context.Context, resume string) iter.Seq2[[]backend.Stored, error] {
	return func(yield func([]backend.Stored, error) bool) {
		yield(request[[]backend.Stored]{name: "list on " + l.name, land: func(bool) (page []backend.Stored, _ error) {
			for _, name := range slices.Sorted(maps.Keys(l.blobs)) {
				if name > resume {
					page = append(page, backend.Stored{Name: name, Size: int64(len(l.blobs[name])), Resume: name})
				}
			}
			return exactly(page, l.trouble())
		}}.send(ctx, l.from))
	}
}
