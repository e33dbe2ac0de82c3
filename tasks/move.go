package tasks

import (
	"context"
	"errors"
	"fmt"

	"github.com/afterbeat/afterbeat/schemas"
)

// ErrGivenUp comes with the refusal that has ended a move. Nothing is left to run.
var ErrGivenUp = errors.New("the move was given up")

// Move makes or removes one blob's copy on one location. It is not safe for concurrent use.
type Move struct {
	routes CopyRoutes
	target schemas.BlobTarget
	// sourceDown means that a run has found no copy to read from.
	sourceDown bool
}

// NewMove returns the task for a blob at a location.
func NewMove(routes CopyRoutes, target schemas.BlobTarget) *Move {
	return &Move{routes: routes, target: target}
}

// Run does what the blob owes the location, and returns nil when nothing is left to do now. After any
// error but ErrGivenUp, the processor runs it again after a backoff.
func (m *Move) Run(ctx context.Context) error {
	err := m.step(ctx)
	switch schemas.ClassOf(err) {
	case schemas.Gone:
		return nil
	case schemas.Refused, schemas.Missing:
		return m.giveUp(ctx, err)
	case schemas.SourceDown:
		// Blobs that waited here would fill the processor, and hold up those that can be read. The
		// move stays owed, and the sweeper brings it back.
		if m.sourceDown {
			return nil
		}
		m.sourceDown = true
		return schemas.Errorf(schemas.Early, schemas.CodeSourceDown, "%v", err)
	default:
		return err
	}
}

// step goes by what is owed now, since the entry may be that of an earlier move.
func (m *Move) step(ctx context.Context) error {
	move, err := m.routes.OwedMove(ctx, m.target)
	if err != nil {
		return err
	}
	switch move.Kind {
	case "":
		return nil
	case schemas.KindReplicate, schemas.KindRebalance:
		return m.copy(ctx, move.Direct)
	case schemas.KindCleanup:
		return m.routes.RemoveCopy(ctx, m.target)
	default:
		return fmt.Errorf("the gateway asks for the move %q, which this processor does not know: upgrade it", move.Kind)
	}
}

func (m *Move) copy(ctx context.Context, direct bool) error {
	if direct {
		if pulled, err := m.routes.PullCopy(ctx, m.target); pulled || err != nil {
			return err
		}
	}
	body, source, err := m.routes.ReadBlob(ctx, m.target)
	if err != nil {
		return err
	}
	defer body.Close()
	return m.routes.PutCopy(ctx, m.target, source, body)
}

func (m *Move) giveUp(ctx context.Context, refusal error) error {
	// If this is refused too, the entry names nothing that could be owed, and no repeat would change that.
	if err := m.routes.GiveUp(ctx, m.target, refusal.Error()); schemas.ClassOf(err) == schemas.Unavailable {
		return err
	}
	return fmt.Errorf("%w: %w", ErrGivenUp, refusal)
}
