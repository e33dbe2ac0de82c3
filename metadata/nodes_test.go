package metadata

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/require"
)

// finishOn commits a write whose only copy has been written.
func (f *fixture) finishOn(c Copy) error {
	write := f.writeOf("k", "x")
	write.Blob.Copies = []Copy{c}
	_, err := f.Put(f.t.Context(), write)
	return err
}

func TestWriteUnderWayToANodeThatIsTakenOutIsNotAcknowledged(t *testing.T) {
	f := newFixture(t)
	dismiss := func(refusal error) error {
		return f.DismissNode(t.Context(), "n1", func([]Pool, []Location, []Placement) error { return refusal })
	}
	early, late, elsewhere := f.reserved("n1"), f.reserved("n1"), f.reserved("n2")
	refusal := errors.New("it is still needed")
	require.ErrorIs(t, dismiss(refusal), refusal)
	require.NoError(t, f.finishOn(early))

	require.NoError(t, dismiss(nil))
	require.ErrorIs(t, f.finishOn(late), ErrNoBlob)
	require.NoError(t, f.finishOn(elsewhere))
}

func TestWriteThatWentToANodesOldDiskIsNotCountedOnItsNewOne(t *testing.T) {
	f := newFixture(t)
	require.NoError(t, f.update(t.Context(), func(tx *tx) error { return tx.bind("n1", NodeIdentity("n1")) }))
	require.NoError(t, f.BindDisk(t.Context(), "n1", "disk OLD"))
	late := f.reserved("n1")
	_, err := f.ReplaceDisk(t.Context(), "n1", "disk NEW")
	require.NoError(t, err)
	require.ErrorIs(t, f.finishOn(late), ErrNoBlob)
	require.NoError(t, f.finishOn(f.reserved("n1")))
}
