package jobs

import (
	"context"
	"io"
	"iter"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// visitors is how many items of a walk are under way at once.
	visitors = 32
	// lookAhead is how far a walk may get beyond a slow item. A restart repeats at most that much.
	lookAhead = 1024
)

// Visit is one item's share of a run.
type Visit struct {
	ctx  context.Context
	run  *Run
	read int64
}

// Metered returns a stream whose bytes show as progress, and that gives way to live replication. Only
// the visit's own goroutine may read it.
func (v *Visit) Metered(stream io.Reader) io.Reader { return meteredReader{Visit: v, stream: stream} }

type meteredReader struct {
	*Visit
	stream io.Reader
}

func (m meteredReader) Read(p []byte) (int, error) {
	if err := m.run.giveWay(m.ctx); err != nil {
		return 0, err
	}
	n, err := m.stream.Read(p)
	m.read += int64(n)
	m.run.underway.Add(int64(n))
	return n, err
}

// Walk visits items side by side, and records their steps in order. It ends at the first error.
func Walk[T any](ctx context.Context, run *Run, items func(context.Context) iter.Seq2[T, error], visit func(context.Context, *Visit, T) (Step, error)) error {
	type task struct {
		Visit
		item T
		step Step
		done chan struct{}
	}
	group, ctx := errgroup.WithContext(ctx)
	inOrder, toVisit := make(chan *task, lookAhead), make(chan *task)
	group.Go(func() error {
		defer close(inOrder)
		defer close(toVisit)
		for item, err := range items(ctx) {
			// Lost redundancy is as urgent as anything that is live.
			if err == nil && run.Spec.Kind != schemas.JobHeal {
				err = run.giveWay(ctx)
			}
			if err != nil {
				return err
			}
			t := &task{Visit: Visit{ctx: ctx, run: run}, item: item, done: make(chan struct{})}
			for _, queue := range [...]chan *task{inOrder, toVisit} {
				select {
				case queue <- t:
				case <-ctx.Done():
					return ctx.Err()
				}
			}
		}
		return nil
	})
	for range visitors {
		group.Go(func() (err error) {
			for t := range toVisit {
				if t.step, err = visit(ctx, &t.Visit, t.item); err != nil {
					return err
				}
				close(t.done)
			}
			return nil
		})
	}
	group.Go(func() error {
		for t := range inOrder {
			select {
			case <-t.done:
				run.Record(t.step)
				run.underway.Add(-t.read)
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	})
	defer run.underway.Store(0)
	return group.Wait()
}
