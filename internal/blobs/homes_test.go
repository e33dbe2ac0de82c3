package blobs

import (
	"bytes"
	"context"
	"io"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// bucketOn is a remote bucket whose name is the same on every server.
type bucketOn struct {
	backend.Store
	down bool
	// mute loses the answers to writes.
	mute  bool
	reads atomic.Int32
}

func (*bucketOn) Identity() string { return "the bucket backup" }

func (b *bucketOn) Read(ctx context.Context, name string, span schemas.Span) (io.ReadCloser, error) {
	if b.reads.Add(1); b.down {
		return nil, schemas.Errorf(schemas.Refused, "AccessDenied", "denied")
	}
	return b.Store.Read(ctx, name, span)
}

func (b *bucketOn) Write(ctx context.Context, name string, body io.Reader, size int64) error {
	if err := b.Store.Write(ctx, name, body, size); err != nil || !b.mute {
		return err
	}
	return schemas.Errorf(schemas.Unavailable, "Timeout", "no answer")
}

// moveTo makes the rig a gateway whose default pool is a bucket on the server that keeps its files in dir.
func (r *rig) moveTo(dir string) *bucketOn {
	disk, err := file.Open(dir)
	require.NoError(r.t, err)
	remote := &bucketOn{Store: disk}
	r.Blobs, r.dir = New(Options{
		Metadata: r.metadata, Locations: []Location{{Name: "rack", Store: remote}}, Pools: []placement.Config{placement.NewConfig(placement.DefaultPool, "rack")}, Delay: delay,
	}), dir
	require.NoError(r.t, r.Attach(r.t.Context(), "gateway"))
	return remote
}

func TestBucketOfTheSameNameOnAnotherServerIsNotTakenForTheHome(t *testing.T) {
	r, right := newRig(t), t.TempDir()
	r.moveTo(right)
	removed, kept := r.put("k", random(1)), r.put("k", random(2))

	r.moveTo(t.TempDir())
	_, err := r.write("other", bytes.NewReader(random(1)), 1)
	require.ErrorIs(t, err, ErrUnavailable)
	require.Empty(t, r.files())
	_, err = r.Open(t.Context(), []metadata.Part{kept}, schemas.Span{Length: 1})
	require.ErrorIs(t, err, ErrUnavailable, "and not ErrDamaged")
	r.ahead.Add(int64(2 * delay))
	require.ErrorIs(t, r.Collect(t.Context()), ErrUnavailable)
	require.ErrorContains(t, r.Trouble(), "lacks the marker")

	r.moveTo(right)
	r.collectAfter(2 * delay)
	require.NotContains(t, r.files(), removed.Blob)
	require.Contains(t, r.files(), kept.Blob)
}

func TestReplicationLeavesAHomeThatIsDownToItsProbe(t *testing.T) {
	r := newRig(t)
	remote := r.moveTo(t.TempDir())
	parts := []metadata.Part{r.put("k", random(1))}
	remote.down = true
	remote.reads.Store(0)
	for range 10 {
		_, err := r.OpenBody(t.Context(), parts, schemas.Span{Length: 1})
		require.ErrorIs(t, err, ErrUnavailable)
		require.NotEqual(t, schemas.Refused, schemas.ClassOf(err))
	}
	require.EqualValues(t, 3, remote.reads.Load())
	require.Error(t, r.Trouble())

	remote.down = false
	r.Probe(t.Context(), "rack")
	body, err := r.OpenBody(t.Context(), parts, schemas.Span{Length: 1})
	require.NoError(t, err)
	require.NoError(t, body.Close())
	require.NoError(t, r.Trouble())
}

func TestMarkerThatWasNeverRecordedIsCollected(t *testing.T) {
	r := newRig(t)
	remote := r.moveTo(t.TempDir())
	remote.mute = true
	require.ErrorIs(t, r.Confirm(t.Context(), "rack"), ErrUnavailable)
	remote.mute = false
	require.NoError(t, r.Confirm(t.Context(), "rack"))
	require.Len(t, r.files(), 2)

	r.collectAfter(2 * delay)
	marker, _, err := r.metadata.HomeMarker(t.Context(), "rack")
	require.NoError(t, err)
	require.Len(t, r.files(), 1)
	require.Contains(t, r.files(), marker)
}
