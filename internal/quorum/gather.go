package quorum

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// answerWithin is how long a member has for a brief call, and failedWithin how long one has that has long been failing.
	answerWithin = 5 * time.Second
	failedWithin = time.Second
	// thoroughWithin is how long it has to say whether this peer is behind.
	thoroughWithin = 20 * time.Second
	// minHedge, or hedgeLatencies times a member's latency, is how long it is waited for alone.
	minHedge       = 250 * time.Millisecond
	hedgeLatencies = 4
)

var errSilent = errors.New("it has not answered in time")

// pace is how long a call takes if all is well.
type pace bool

const (
	brief    pace = false // about a round trip
	transfer pace = true  // as long as its bytes take, so that it has no deadline
)

func paceOf(size int64) pace { return size > schemas.MaxInlineBytes }

// reply is a member's answer.
type reply[T any] struct {
	member
	value T
	err   error
}

// gather calls the first candidates, as many as are needed, and returns once that many have succeeded. It
// turns to the next when one fails, and also when one is slow, whose answer then still counts. It ends the
// calls that are left, and waits for them.
func gather[T any](ctx context.Context, g *Group, candidates []member, needed int, p pace, call func(context.Context, member) (T, error)) ([]reply[T], error) {
	var calls sync.WaitGroup
	defer calls.Wait()
	calling, cancel := context.WithCancel(ctx)
	defer cancel()

	replies := make(chan reply[T], len(candidates))
	var running []member
	hedge := time.NewTimer(minHedge)
	defer hedge.Stop()
	start := func() {
		m := candidates[0]
		candidates, running = candidates[1:], append(running, m)
		m.progress.note()
		hedge.Reset(max(minHedge, hedgeLatencies*m.proximity().Latency))
		calls.Go(func() {
			r := reply[T]{member: m}
			r.err = g.call(calling, m, p, func(ctx context.Context) (err error) {
				r.value, err = call(ctx, m)
				return err
			})
			replies <- r
		})
	}

	var good []reply[T]
	var failures []error
	for len(good) < needed {
		if len(good)+len(running)+len(candidates) < needed {
			return nil, g.unavailable(errors.Join(failures...))
		}
		for len(good)+len(running) < needed {
			start()
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-hedge.C:
			hedge.Reset(minHedge)
			hopeful := slices.DeleteFunc(slices.Clone(running), func(m member) bool { return p == brief || m.stalled() })
			if len(candidates) > 0 && len(good)+len(hopeful) < needed {
				start()
			}
		case r := <-replies:
			running = slices.DeleteFunc(running, func(m member) bool { return m.Name == r.Name })
			if r.err == nil {
				good = append(good, r)
			} else {
				failures = append(failures, r.err)
			}
		}
	}
	return good, nil
}

// call runs a call to a member within its time, and notes a failure that is the member's.
func (g *Group) call(ctx context.Context, m member, p pace, call func(context.Context) error) error {
	if err := g.admit(ctx, m); err != nil {
		return fmt.Errorf("%s: %w", m.Name, err)
	}
	calling, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if p == transfer {
		var stop func()
		calling, stop = m.watch(calling, nil)
		defer stop()
	} else {
		limit := answerWithin
		if m.longGone() {
			limit = failedWithin + hedgeLatencies*m.proximity().Latency
		}
		defer time.AfterFunc(limit, func() { cancel(errSilent) }).Stop()
	}
	err := call(calling)
	if err == nil {
		return nil
	}
	failure, classed := errors.AsType[*schemas.Error](err)
	if ctx.Err() == nil && (calling.Err() != nil || classed && failure.Class == schemas.Unavailable) {
		m.failed()
	}
	if calling.Err() != nil {
		err = context.Cause(calling)
	}
	return fmt.Errorf("%s: %w", m.Name, err)
}

// surveyOf asks a member for a page, which counts only if the member agrees.
func (g *Group) surveyOf(survey schemas.Survey) func(context.Context, member) (schemas.SurveyPage, error) {
	return func(ctx context.Context, m member) (schemas.SurveyPage, error) {
		page, err := m.routes.Survey(ctx, m.Call, survey)
		if err == nil {
			err = g.agrees(m, page.Standing)
		}
		return page, err
	}
}
