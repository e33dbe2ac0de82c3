package processor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/queue"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

var moveKinds = []schemas.Kind{schemas.KindReplicate, schemas.KindRebalance, schemas.KindCleanup}

func encodeMove(t testing.TB, kind schemas.Kind, location, blob string) []byte {
	entry := schemas.NewEntry(location, "photos", "k")
	entry.Kind, entry.Blob = kind, blob
	value, err := json.Marshal(entry)
	require.NoError(t, err)
	return value
}

// locationList is the one call of the routes for copies that the processor makes itself.
type locationList struct {
	tasks.CopyRoutes
	// names is nil while the call fails.
	names atomic.Pointer[[]string]
}

func listOf(names ...string) *locationList {
	list := &locationList{}
	list.names.Store(&names)
	return list
}

func (l *locationList) Locations(context.Context) ([]string, error) {
	if names := l.names.Load(); names != nil {
		return *names, nil
	}
	return nil, errors.New("there is no such backbeat route")
}

// startMoving runs a processor whose moves are scripted, and counted as "location:blob".
func (r *rig) startMoving(options Options, run func(context.Context, schemas.BlobTarget) error) worker {
	p := r.build(options, succeed)
	p.newMove = func(target schemas.BlobTarget) task {
		return taskFunc(func(ctx context.Context) error {
			r.note(r.runs, target.Location+":"+target.Blob)
			return run(ctx, target)
		})
	}
	return r.launch(p)
}

func moved(context.Context, schemas.BlobTarget) error { return nil }

// publishMoves gives all blobs one key, as the parts of an upload have.
func (r *rig) publishMoves(kind schemas.Kind, location string, blobs ...string) {
	messages := make([]queue.Message, len(blobs))
	for i, blob := range blobs {
		messages[i] = queue.Message{Topic: schemas.TopicReplication, Key: schemas.RecordKey("photos", "k"), Value: encodeMove(r.t, kind, location, blob)}
	}
	require.Nil(r.t, r.queue.Publish(r.t.Context(), messages))
}

func (w worker) locationCounts(name string) TargetCounts {
	counts := w.Counts()
	if i := slices.IndexFunc(counts, func(c TargetCounts) bool { return c.IsLocation && c.Name == name }); i >= 0 {
		return counts[i]
	}
	return TargetCounts{}
}

func TestMovesReachOnlyTheirOwnLocationAndOthersSkipThemUnparsed(t *testing.T) {
	for _, kind := range moveKinds {
		value := encodeMove(t, kind, "a", "blob")
		for _, target := range []targetName{{"a", true}, {"a", false}, {"ab", true}, {"ab", false}} {
			name, ours, err := readEntry(value, target)
			require.NoError(t, err)
			require.Equal(t, target == targetName{"a", true}, ours)
			require.Equal(t, ours, name == keyName{blob: "blob"})
		}
		require.Zero(t, testing.AllocsPerRun(1, func() { _, _, _ = readEntry(value, targetName{"ab", true}) }), kind)
	}
}

func TestKindThatTheTargetHasNoTaskForIsSkippedWithTheCause(t *testing.T) {
	_, _, err := readEntry(encodeMove(t, "new", "a", "blob"), targetName{"a", true})
	require.EqualError(t, err, "its kind is unknown for a location")
	_, _, err = readEntry(encodeMove(t, schemas.KindCleanup, "a", ""), targetName{"a", false})
	require.EqualError(t, err, "its kind is unknown for a site")
}

func TestSiteAndLocationOfOneNameEachRunTheirOwnEntries(t *testing.T) {
	r := newRig(t, 2)
	r.publish("s", "k")
	for _, kind := range moveKinds {
		r.publishMoves(kind, "s", string(kind))
	}
	r.startMoving(Options{Copies: listOf("s")}, moved)
	r.awaitCaughtUp("s")
	r.awaitCaughtUp(schemas.LocationGroup("s"))
	r.mu.Lock()
	defer r.mu.Unlock()
	require.Equal(t, map[string]int{"s/k": 1, "s:replicate": 1, "s:rebalance": 1, "s:cleanup": 1}, r.runs)
	require.Equal(t, map[string]int64{"s/0": 1, "s/1": 1}, r.epochs, "only the site claims")
	require.NotContains(t, r.log.String(), "skipped")
}

func TestBlobsOfOneKeyRunSideBySideAndOneBlobNever(t *testing.T) {
	r := newRig(t, 1)
	release := make(chan struct{})
	r.startMoving(Options{Sites: fixedSites(), Copies: listOf("a")}, func(ctx context.Context, _ schemas.BlobTarget) error { return until(ctx, release) })
	r.publishMoves(schemas.KindReplicate, "a", "first")
	r.await(func() bool { return r.count(r.runs, "a:first") == 1 })
	r.publishMoves(schemas.KindCleanup, "a", "first", "first", "second")
	r.await(func() bool { return r.count(r.runs, "a:second") == 1 })
	require.Equal(t, 1, r.count(r.runs, "a:first"))

	close(release)
	r.awaitCaughtUp(schemas.LocationGroup("a"))
	require.Equal(t, 2, r.count(r.runs, "a:first"), "entries that came during a run get one more")
}

func TestLocationThatIsDownDelaysNoOtherTargetAndLeavesTheProcessorReady(t *testing.T) {
	r := newRig(t, 1)
	var back atomic.Bool
	w := r.startMoving(Options{Copies: listOf("s", "near")}, func(_ context.Context, target schemas.BlobTarget) error {
		if target.Location == "s" && !back.Load() {
			return schemas.Errorf(schemas.Unavailable, "LocationDown", "no route to host")
		}
		return nil
	})
	blobs := numbered("blob", 20)
	r.publishMoves(schemas.KindReplicate, "s", blobs...)
	r.awaitLog("moves are failing")
	r.publishMoves(schemas.KindReplicate, "near", blobs...)
	r.publish("s", "k")
	r.awaitCaughtUp(schemas.LocationGroup("near"))
	r.awaitCaughtUp("s")
	require.EqualValues(t, len(blobs), w.locationCounts("near").Done)
	require.False(t, r.caughtUp(schemas.LocationGroup("s")))
	require.NoError(t, w.Ready())

	back.Store(true)
	r.awaitCaughtUp(schemas.LocationGroup("s"))
	require.EqualValues(t, len(blobs), w.locationCounts("s").Done)
	require.Positive(t, w.locationCounts("s").Unavailable)
}

func TestMoveThatWasGivenUpIsLoggedAndNotRunAgain(t *testing.T) {
	r := newRig(t, 1)
	r.publishMoves(schemas.KindReplicate, "a", "blob")
	w := r.startMoving(Options{Sites: fixedSites(), Copies: listOf("a")}, func(context.Context, schemas.BlobTarget) error {
		return fmt.Errorf("%w: %w", tasks.ErrGivenUp, schemas.Errorf(schemas.Refused, "LocationFull", "there is no room"))
	})
	r.awaitCaughtUp(schemas.LocationGroup("a"))
	require.Equal(t, 1, r.count(r.runs, "a:blob"))
	require.Equal(t, 1, r.logged("there is no room"))
	require.EqualValues(t, 1, w.locationCounts("a").Refused)
}

func TestProcessorFollowsTheGatewaysLocationsAndIsReadyWithoutThem(t *testing.T) {
	r := newRig(t, 1)
	list := &locationList{}
	w := r.startMoving(Options{Copies: list}, moved)
	r.awaitLog("cannot list the locations")
	r.await(func() bool { return w.Ready() == nil })

	for _, location := range []string{"first", "second"} {
		r.publishMoves(schemas.KindRebalance, location, "blob")
		list.names.Store(&[]string{location})
		r.await(func() bool {
			require.NoError(t, w.Ready())
			counts := w.locationCounts(location)
			return counts.Done == 1 && counts.Partitions == 1 && len(w.Counts()) == 2
		})
	}
}
