package metadata

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

func (f *fixture) exerciseFollowUps() {
	const key = "doubted"
	t, ctx := f.t, f.t.Context()
	during, current := f.put(key, "2"), f.put(key, "3")
	f.finish(during, schemas.OutcomeCompleted, "at 2")
	f.finish(current, schemas.OutcomeCompleted, "at 3")
	_, err := f.SetTags(ctx, testBucket, key, string(during.ID), []schemas.Pair{{Name: "edited"}})
	require.NoError(t, err)
	work := f.owed(key)
	_, err = f.WriteBack(ctx, target(key), schemas.Result{
		VersionID: work.VersionID, Revision: work.Revision, Outcome: schemas.OutcomeCompleted, SiteVersionID: "at 2", Uncertain: true,
	}, 0)
	require.NoError(t, err)
	f.finish(current, schemas.OutcomeChecked, "")
	require.Equal(t, schemas.StepTags, f.owed(key).Step)
	f.finish(during, schemas.OutcomeCompleted, "at 2")
	require.Equal(t, schemas.StepNone, f.owed(key).Step)

	for _, saved := range []SiteUpload{{Doubted: fromMillis(f.Now().UnixMilli())}, {Version: current.ID, ID: "upload"}} {
		require.NoError(t, f.SaveSiteUpload(ctx, target(key), saved, f.Now()))
		read, _, err := f.SiteUpload(ctx, target(key))
		require.NoError(t, err)
		require.Equal(t, saved, read)
	}
	require.NoError(t, f.ForgetSiteUpload(ctx, target(key)))
}

func TestRecheckOwesOnlyTheTagsThatWereSentDuringTheDoubt(t *testing.T) {
	f := newFixture(t)
	before := f.put("doubted", "1")
	_, err := f.SetTags(t.Context(), testBucket, before.Key, "", []schemas.Pair{{Name: "edited"}})
	require.NoError(t, err)
	f.finish(before, schemas.OutcomeCompleted, "at 1")
	f.advance(time.Second)
	f.exerciseFollowUps()
	require.Equal(t, schemas.Completed, f.status(before))
}
