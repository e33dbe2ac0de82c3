package delivery

import (
	"context"
	"errors"

	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const codeLocationDown = "LocationDown"

// Locations returns the names of the locations that copies may be moved to or from.
func (s *Service) Locations(context.Context) ([]string, error) { return s.options.Blobs.Movable(), nil }

func (s *Service) checkTarget(target schemas.BlobTarget) error {
	if _, ok := metadata.ParseStamp(target.Blob); !ok {
		return badRequest("%.64q is not the name of a blob", target.Blob)
	}
	if _, ok := s.options.Blobs.Location(target.Location); !ok {
		return schemas.Errorf(schemas.Refused, schemas.CodeNoSuchLocation, "there is no location %.128q", target.Location)
	}
	return nil
}

// OwedMove returns what a blob owes a location. It ends a move that has become needless.
func (s *Service) OwedMove(ctx context.Context, target schemas.BlobTarget) (schemas.Move, error) {
	if err := s.checkTarget(target); err != nil {
		return schemas.Move{}, err
	}
	store := s.options.Metadata
	move, owed, err := store.Move(ctx, target)
	if !owed {
		return schemas.Move{}, err
	}
	if move.Reason.Kind() == schemas.KindCleanup {
		return schemas.Move{Kind: schemas.KindCleanup}, nil
	}
	blob, err := store.Blob(ctx, target.Blob)
	if errors.Is(err, metadata.ErrNoBlob) {
		return schemas.Move{}, nil
	}
	if err != nil {
		return schemas.Move{}, err
	}
	pool, err := s.options.Blobs.Pool(blob.Pool)
	if err != nil {
		return schemas.Move{}, err
	}
	c, has := blob.CopyOn(target.Location)
	switch l := pool.Location(target.Location); {
	case blob.Unused, has && !c.Damaged, move.Reason == metadata.ReasonReplacement && pool.Counted(blob.On()) >= pool.Factor:
		return schemas.Move{}, store.EndMove(ctx, target, metadata.MoveMoot, "")
	case has && c.Object != "":
		return schemas.Move{}, store.EndMove(ctx, target, metadata.MoveFailed, "an imported object there has changed or is gone: see rebalance --latest and --sync")
	case !l.Active() && move.Job == "":
		return schemas.Move{}, store.EndMove(ctx, target, metadata.MoveMoot, "") // healing finds another place
	case l.Open:
		// Without this the source would be read for nothing.
		_, cause := s.options.Blobs.Down(l.Name)
		return schemas.Move{}, schemas.Errorf(schemas.Unavailable, codeLocationDown, "%s", cause)
	default:
		return schemas.Move{Kind: move.Reason.Kind(), Direct: s.options.Blobs.Pullable(blob, target.Location)}, nil
	}
}

// ReadBlob opens a whole blob, with its MD5, and names the location that it comes from.
func (s *Service) ReadBlob(ctx context.Context, target schemas.BlobTarget) (schemas.Body, string, error) {
	if err := s.checkTarget(target); err != nil {
		return schemas.Body{}, "", err
	}
	body, source, err := s.options.Blobs.OpenBlob(ctx, target.Blob)
	if errors.Is(err, metadata.ErrNoBlob) {
		return schemas.Body{}, "", blobGone()
	}
	if err != nil {
		return schemas.Body{}, "", classed(err)
	}
	body.ReadCloser = classedReader{body.ReadCloser}
	return body, source, nil
}

func blobGone() error {
	return schemas.Errorf(schemas.Gone, "NoSuchBlob", "the copy is not needed any more")
}

// PutCopy writes a copy that is owed, checks it against the blob's digest, and records it.
func (s *Service) PutCopy(ctx context.Context, target schemas.BlobTarget, source string, body schemas.Body) error {
	if err := s.checkTarget(target); err != nil {
		return err
	}
	if _, ok := s.options.Blobs.Location(source); !ok {
		source = ""
	}
	readError := body.Watch()
	err := s.options.Blobs.AddCopy(ctx, target, source, body)
	if cause := readError(); err != nil && cause != nil {
		return cause
	}
	return copyError(err)
}

// PullCopy has a node fetch a copy that is owed from another, and records it. It reports false if none could give it.
func (s *Service) PullCopy(ctx context.Context, target schemas.BlobTarget) (bool, error) {
	if err := s.checkTarget(target); err != nil {
		return false, err
	}
	pulled, err := s.options.Blobs.PullCopy(ctx, target)
	return pulled, copyError(err)
}

func copyError(err error) error {
	switch {
	case errors.Is(err, metadata.ErrNoBlob):
		return blobGone()
	case errors.Is(err, blobs.ErrFull):
		return schemas.Errorf(schemas.Refused, "LocationFull", "%v", err)
	case errors.Is(err, blobs.ErrUnavailable):
		return schemas.Errorf(schemas.Unavailable, codeLocationDown, "%v", err)
	case errors.Is(err, blobs.ErrWrongSize):
		return badRequest("%v", err)
	default:
		return err
	}
}

// RemoveCopy ends a move that asks for a removal: the copy goes if that is safe now, and otherwise stays.
func (s *Service) RemoveCopy(ctx context.Context, target schemas.BlobTarget) error {
	if err := s.checkTarget(target); err != nil {
		return err
	}
	store := s.options.Metadata
	move, owed, err := store.Move(ctx, target)
	if !owed || move.Reason.Kind() != schemas.KindCleanup {
		return err
	}
	verdict, err := s.options.Blobs.Shed(ctx, target, move.Reason, false)
	if err != nil {
		return err
	}
	return store.EndMove(ctx, target, verdict.Outcome, verdict.Detail)
}

// GiveUp ends a move that was refused. If the factor lacks the copy, healing asks for it again.
func (s *Service) GiveUp(ctx context.Context, target schemas.BlobTarget, cause string) error {
	if err := s.checkTarget(target); err != nil {
		return err
	}
	return s.options.Metadata.EndMove(ctx, target, metadata.MoveFailed, boundedCause(cause))
}
