package quorum

import (
	"context"
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// silentFor is how long a member may answer no ping before a transfer is given up.
	silentFor = 10 * time.Second
	// stalledFor is how long it may take no bytes of a write before the next is sent them too. Its pings say
	// nothing of its disks.
	stalledFor = 2 * time.Second
)

// watch returns the context of a transfer, which ends once the member has been silent for long. If it has a
// substitute that is not failing, one failure is enough. stop must be called.
func (m member) watch(ctx context.Context, substitutes []member) (_ context.Context, stop func()) {
	ctx, end := context.WithCancelCause(ctx)
	var watcher sync.WaitGroup
	watcher.Go(func() {
		ticker := time.NewTicker(minHedge)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
				answers := func(other member) bool { return !other.proximity().Failed }
				if silence := m.silence(); silence > silentFor || silence > 0 && slices.ContainsFunc(substitutes, answers) {
					end(errSilent)
				}
			}
		}
	})
	return ctx, func() {
		end(nil)
		watcher.Wait()
	}
}

// progress is when a member last took bytes of a request's version.
type progress struct{ last atomic.Pointer[time.Time] }

func (p *progress) note() { p.last.Store(new(time.Now())) }

// follow returns a body whose reads are progress.
func (p *progress) follow(body io.Reader) io.ReadCloser { return io.NopCloser(followed{body, p}) }

type followed struct {
	io.Reader
	*progress
}

func (f followed) Read(p []byte) (int, error) {
	defer f.note()
	return f.Reader.Read(p)
}

// stalled reports whether a transfer that has begun is not worth waiting for alone.
func (m member) stalled() bool {
	near := m.proximity()
	return near.Failed || time.Since(*m.progress.last.Load()) > stalledFor+hedgeLatencies*near.Latency
}
