package backlog

import (
	"context"
	"time"

	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// lookInterval is how soon the end is noticed. An overview's cost does not grow with the backlog.
	lookInterval = 50 * time.Millisecond
	// lastLook is how long a look may run past the deadline, so that even no time at all gets an answer.
	lastLook = 3 * time.Second
)

// Waiter waits for replication to end.
type Waiter struct {
	// Look returns the present overview. An error of class Refused ends the wait, as does any error
	// from the first look. Others are ridden out.
	Look func(context.Context) (schemas.Overview, error)
	// Observe is told of each state that the wait goes on from.
	Observe func(State)
	// Deadline is when to give up, or zero for never.
	Deadline time.Time
}

// State is what a wait has seen.
type State struct {
	// Overview is the latest that was given.
	Overview schemas.Overview
	// Lost is why the latest look gave none, or nil.
	Lost error
}

// Wait returns the state once its verdict is no longer Pending, or at the deadline.
func (w Waiter) Wait(ctx context.Context) (State, error) {
	var state State
	for first := true; ; first = false {
		overview, err := w.look(ctx)
		switch {
		case ctx.Err() != nil:
			return state, ctx.Err()
		case err == nil:
			state = State{Overview: overview}
		case first || schemas.ClassOf(err) == schemas.Refused:
			return state, err
		default:
			state.Lost = err
		}
		if Judge(state.Overview) != Pending || !w.Deadline.IsZero() && !time.Now().Before(w.Deadline) {
			return state, nil
		}
		w.Observe(state)
		if err := periodic.Sleep(ctx, lookInterval); err != nil {
			return state, err
		}
	}
}

func (w Waiter) look(ctx context.Context) (schemas.Overview, error) {
	if w.Deadline.IsZero() {
		return w.Look(ctx)
	}
	ctx, cancel := context.WithTimeout(ctx, max(time.Until(w.Deadline), lastLook))
	defer cancel()
	return w.Look(ctx)
}
