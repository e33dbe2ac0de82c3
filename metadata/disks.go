package metadata

import (
	"context"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

// OtherGateways returns the names of the gateways that run now, but for this one.
func (s *Store) OtherGateways(ctx context.Context) ([]string, error) {
	id, _ := s.attachment.get()
	return list(s.read(ctx), scanOne[string], `SELECT name`+otherRunning+` ORDER BY id`, id, s.Now().Add(-GatewayLife).UnixMilli())
}

// ReplaceCopy puts a copy that is durable and matches the blob's digest in the place of one, on the same location,
// that was found wrong. It fails with ErrCopiesChanged if that one has gone meanwhile.
func (s *Store) ReplaceCopy(ctx context.Context, name string, old, c Copy) error {
	return s.updateBlob(ctx, name, func(t *tx, blob Blob) error {
		if old.Location != c.Location || old.Object != "" || !slices.ContainsFunc(blob.Copies, old.Is) {
			return ErrCopiesChanged
		}
		if err := t.dropCopy(name, old, true); err != nil {
			return err
		}
		c.Reason = ReasonReplacement
		if err := t.insertCopy(name, c); err != nil {
			return err
		}
		if err := t.resettle(blob, append(blob.without(c.Location), c)); err != nil {
			return err
		}
		move, owed, err := t.move(schemas.BlobTarget{Location: c.Location, Blob: name})
		if !owed || move.Reason.Kind() == schemas.KindCleanup {
			return err
		}
		return t.endMove(move, MoveMoot, "")
	})
}
