package file

import (
	"context"
	"sync"
)

// locks has a lock for each blob's name. Whoever adds, replaces or removes a blob's file holds it.
type locks struct {
	mu   sync.Mutex
	held map[string]chan struct{}
}

// try takes a lock, or else returns a channel that is closed when it is next released.
func (l *locks) try(name string) (busy <-chan struct{}) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if released, held := l.held[name]; held {
		return released
	}
	l.held[name] = make(chan struct{})
	return nil
}

func (l *locks) lock(ctx context.Context, name string) error {
	for busy := l.try(name); busy != nil; busy = l.try(name) {
		select {
		case <-busy:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func (l *locks) unlock(name string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	close(l.held[name])
	delete(l.held, name)
}
