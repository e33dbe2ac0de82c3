package metadata

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/schemas"
)

// reserved returns a copy on a backend, whose bytes are taken to be written.
func (f *fixture) reserved(location string) Copy {
	names, err := f.Reserve(f.t.Context(), location, 1, f.Now().Add(time.Minute))
	require.NoError(f.t, err)
	return Copy{Location: location, Name: names[0]}
}

// putOn writes a version whose blob has copies on some locations, and is owed to others.
func (f *fixture) putOn(key string, locations []string, owed ...string) (Version, Blob) {
	write := f.writeOf(key, "bytes")
	write.Blob.Copies, write.Blob.Owed = nil, owed
	for _, location := range locations {
		write.Blob.Copies = append(write.Blob.Copies, f.reserved(location))
	}
	written, err := f.Put(f.t.Context(), write)
	require.NoError(f.t, err)
	return written.Version, f.reread(write.Blob.Blob)
}

func (f *fixture) reread(blob Blob) Blob {
	blob, err := f.Blob(f.t.Context(), blob.Name)
	require.NoError(f.t, err)
	return blob
}

func (f *fixture) doomed(location string) []Stray {
	strays, err := f.Doom(f.t.Context(), location, 100)
	require.NoError(f.t, err)
	return strays
}

func TestFurtherCopiesAreOwedWithTheWriteAndCountOnlyWhileOwed(t *testing.T) {
	f := newFixture(t)
	_, blob := f.putOn("k", []string{"a"}, "b")
	entry := schemas.NewEntry("b", testBucket, "k")
	entry.Blob = blob.Name
	require.Contains(t, drain[schemas.Entry](f, schemas.TopicReplication), entry)

	require.ErrorIs(t, f.AddCopy(t.Context(), blob.Name, f.reserved("c"), "a"), ErrNoBlob)
	require.NoError(t, f.AddCopy(t.Context(), blob.Name, f.reserved("b"), "a"))
	require.ErrorIs(t, f.AddCopy(t.Context(), blob.Name, f.reserved("b"), "a"), ErrNoBlob, "a repeat")
	require.Equal(t, []string{"a", "b"}, f.reread(blob).On())
}

func TestOfRemovalsThatVouchForEachOtherOnlyOneSucceeds(t *testing.T) {
	f := newFixture(t)
	_, blob := f.putOn("k", []string{"a", "b"})
	require.ErrorIs(t, f.Retire(t.Context(), Retirement{Blob: blob.Name, Copy: blob.Copies[0]}), ErrCopiesChanged)
	require.ErrorIs(t, f.Retire(t.Context(), Retirement{Blob: blob.Name, Copy: blob.Copies[0], Witnesses: blob.Copies[:1]}), ErrCopiesChanged)
	require.ErrorIs(t, f.Retire(t.Context(), Retirement{Blob: blob.Name, Copy: blob.Copies[0], Witnesses: blob.Copies[1:], MapVersion: 7}), ErrCopiesChanged)
	var removals errgroup.Group
	for i, c := range blob.Copies {
		removals.Go(func() error {
			return f.Retire(t.Context(), Retirement{Blob: blob.Name, Copy: c, Witnesses: []Copy{blob.Copies[1-i]}})
		})
	}
	require.ErrorIs(t, removals.Wait(), ErrCopiesChanged)
	require.Len(t, f.reread(blob).Copies, 1)
	require.Len(t, append(f.doomed("a"), f.doomed("b")...), 1)
}

func TestDamagedCopyStopsCountingAndGoesOnlyWhenItsReplacementIsThere(t *testing.T) {
	f := newFixture(t)
	_, blob := f.putOn("k", []string{"a", "b"})
	damaged, _ := blob.CopyOn("a")
	require.NoError(t, f.SetDamaged(t.Context(), blob.Name, damaged, true, func(Blob) []string { return []string{"a"} }))
	require.Equal(t, []string{"b"}, f.reread(blob).On())
	require.Empty(t, f.doomed("a"))
	require.NoError(t, f.AddCopy(t.Context(), blob.Name, f.reserved("a"), "b"))
	require.Equal(t, []Stray{damaged.Stray()}, f.doomed("a"))

	require.NoError(t, f.SetDamaged(t.Context(), blob.Name, damaged, true, nil), "late news of the old copy")
	require.Equal(t, []string{"a", "b"}, f.reread(blob).On())
}

func TestCopyOfACondemnedBlobComesAgainUntilItIsForgotten(t *testing.T) {
	f := newFixture(t)
	v, blob := f.putOn("k", []string{"a"}, "b")
	f.delete("k", v.ID)
	f.advance(time.Hour)
	require.Len(t, f.condemned(f.Now()), 1)
	require.ErrorIs(t, f.AddCopy(t.Context(), blob.Name, f.reserved("b"), "a"), ErrNoBlob)
	strays := f.doomed("a")
	require.Equal(t, []Stray{blob.Copies[0].Stray()}, strays)
	require.Empty(t, f.doomed("a"))
	f.advance(strayRetry)
	require.Equal(t, strays, f.doomed("a"))
	require.NoError(t, f.Forget(t.Context(), strays, nil))
	f.advance(time.Hour)
	require.Empty(t, f.doomed("a"))
}

func TestReservedNameLastsAsLongAsItIsHeld(t *testing.T) {
	f := newFixture(t)
	held, dropped := f.reserved("a"), f.reserved("a")
	lost, err := f.Hold(t.Context(), []Stray{held.Stray()}, f.Now().Add(2*time.Hour))
	require.NoError(t, err)
	require.Empty(t, lost)
	f.advance(time.Hour)
	require.Equal(t, []Stray{dropped.Stray()}, f.doomed("a"))
	lost, err = f.Hold(t.Context(), []Stray{held.Stray(), dropped.Stray()}, f.Now().Add(time.Hour))
	require.NoError(t, err)
	require.Equal(t, []Stray{dropped.Stray()}, lost)

	commit := func(c Copy) error {
		write := f.writeOf("k", "x")
		write.Blob.Copies = []Copy{c}
		_, err := f.Put(t.Context(), write)
		return err
	}
	require.ErrorIs(t, commit(dropped), ErrNoBlob)
	require.NoError(t, commit(held))
	require.NoError(t, f.Abandon(t.Context(), held.Stray()))
	require.Empty(t, f.doomed("a"), "a copy that did commit is not abandoned")
}

func TestMovesOfARunThatHasEndedAreWithdrawn(t *testing.T) {
	f := newFixture(t)
	_, blob := f.putOn("k", []string{"a"})
	job := f.ownedJob("")
	move := Move{BlobTarget: schemas.BlobTarget{Location: "b", Blob: blob.Name}, Reason: ReasonRebalance, Job: job.Tag() + "/1"}
	orders := []Order{{Blob: Placed{Name: blob.Name}, Moves: []Move{move}}}
	for _, blocked := range [][]Order{nil, orders} {
		have, err := f.Owe(t.Context(), orders)
		require.NoError(t, err)
		require.Equal(t, blocked, have)
	}
	for _, stays := range []bool{true, false} {
		require.NoError(t, f.WithdrawOrphans(t.Context()))
		_, owed, err := f.Move(t.Context(), move.BlobTarget)
		require.NoError(t, err)
		require.Equal(t, stays, owed)
		_, err = f.AbortJob(t.Context(), job.ID)
		require.NoError(t, err)
	}
}

// exerciseCopies runs the queries that pools are busy with.
func (f *fixture) exerciseCopies() {
	t, ctx := f.t, f.t.Context()
	_, blob := f.putOn("pooled", []string{"a"}, "b")
	for _, err := range f.OwedMoves(ctx, "b", f.Now()) {
		require.NoError(t, err)
	}
	require.NoError(t, f.AddCopy(ctx, blob.Name, f.reserved("b"), "a"))
	blob = f.reread(blob)
	require.NoError(t, f.Retire(ctx, Retirement{Blob: blob.Name, Copy: blob.Copies[0], Witnesses: blob.Copies[1:]}))
	require.NoError(t, f.Forget(ctx, f.doomed("a"), nil))
	require.NoError(t, f.Abandon(ctx, Stray{Location: "a", Key: "x"}))
	require.NoError(t, f.Withdraw(ctx, "tag"))
	_, err := f.PlacedAfter(ctx, "", 1)
	require.NoError(t, err)
	_, err = f.PlacedOn(ctx, Placement{}, "", 1)
	require.NoError(t, err)
	_, err = f.FirstWritten(ctx, Placement{})
	require.NoError(t, err)
	_, err = f.Disown(ctx, "b")
	require.NoError(t, err)
}
