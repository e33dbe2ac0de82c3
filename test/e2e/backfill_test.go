package e2e

import (
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// beforeTheRule runs writes that no rule matches, and then sets a rule for the sites.
func (r *rig) beforeTheRule(t *testing.T, sites string, write func()) {
	t.Helper()
	r.source.Replicate(t, bucket.Rule{Sites: sites, Disabled: true})
	write()
	r.source.Replicate(t, bucket.Rule{Sites: sites})
}

func TestJobWhoseListingKeepsFailingFailsAndCanBeResumed(t *testing.T) {
	r := borrowRig(t, false)
	var written []bucket.Version
	r.beforeTheRule(t, "east", func() { written = r.putMany(t, "", 3) })
	r.east.fail(proxy.Match{Kind: proxy.List}, always, proxy.Answer(http.StatusInternalServerError, "InternalError"))
	id := r.job(t, clean, "backfill", r.east, "--detach").ID
	// The job is patient, so it starts before the scenario queues for its turn.
	t.Parallel()
	failed := r.report(t, unclean, "job", "show", id, "--follow")
	require.Equal(t, schemas.JobFailed, failed.State)
	require.Contains(t, failed.Error, "InternalError")

	r.east.Heal()
	resumed := r.report(t, clean, "job", "resume", failed.ID)
	require.Equal(t, failed.ID, resumed.ID)
	require.Empty(t, resumed.Error)
	r.east.requireHolds(t, written...)
}

func TestBackfillSendsWhatIsOlderThanTheRuleOrTheSite(t *testing.T) {
	r := inProcess(t)
	r.nameSource(bucket.NewName(), false)
	r.source.Create(t)
	null := r.put(t, "null")
	r.source.EnableVersioning(t)
	old := []bucket.Version{
		r.put(t, "in/deleted"), r.source.Delete(t, "in/deleted"), r.put(t, "in/thrice"), r.put(t, "in/thrice"), r.source.Put(t, "in/thrice", dressed(kib)),
		r.put(t, "in/rewritten"),
	}
	unmatched := r.put(t, "out")
	r.source.Replicate(t, bucket.Rule{Sites: "east", Prefix: "in/"}, bucket.Rule{Sites: "east", Prefix: "null", Priority: 1})
	newer := r.put(t, "in/rewritten")
	r.settle(t)

	planned := r.job(t, clean, "backfill", r.east, "--dry-run")
	require.Len(t, planned.Findings, len(old)+1)
	require.Equal(t, schemas.Amount{Count: 7, Bytes: 6 * kib}, planned.Progress.Moved)
	r.settle(t)
	r.east.requireHolds(t, newer)

	require.Equal(t, planned.Progress.Moved, r.job(t, clean, "backfill", r.east).Progress.Moved)
	// A null version has an id that only its replicas show.
	null.ID = r.east.replica(t, "null").Metadata["scal-version-id"]
	r.east.requireHolds(t, slices.Concat([]bucket.Version{newer}, old, []bucket.Version{newer, null})...)
	require.Zero(t, r.job(t, clean, "backfill", r.east).Progress.Moved)

	r.source.Replicate(t, bucket.Rule{Sites: "west,flat"})
	r.job(t, clean, "backfill", r.west)
	r.job(t, clean, "backfill", r.flat)
	all := bucket.ByKey(append(old, newer, null, unmatched))
	r.west.requireHolds(t, all...)
	r.flat.requireHolds(t, current(all)...)
	r.requireVerified(t, r.flat)
}

func TestBackfillBesideLiveWritesEndsOnTheCurrentStateAndLosesNoVersion(t *testing.T) {
	onBothKindsOfSite(t, func(t *testing.T, r *rig, s *site) {
		r.beforeTheRule(t, s.name, func() {
			for i := range 9 * churners {
				_, err := loadStep(t.Context(), r.source, i%churners, i/churners)
				require.NoError(t, err)
			}
		})
		r.churn(t, func() { r.job(t, clean, "backfill", s) })
		r.settle(t)

		stored := r.stored(t)
		s.requireShows(t, current(stored)...)
		if s.versioned {
			arrived := map[string]string{}
			for _, replica := range s.replicas(t) {
				arrived[replica.Metadata["scal-version-id"]] = summarize(replica).SHA256
			}
			for _, version := range slices.DeleteFunc(stored, func(v bucket.Version) bool { return v.Marker }) {
				require.Equal(t, summarize(version).SHA256, arrived[version.ID], "version %s of %q", version.ID, version.Key)
			}
		}
		r.requireVerified(t, s)
	})
}

// stalled is a backfill to east that is stuck at one key, and has sent those before and after it.
type stalled struct {
	id      string
	written []bucket.Version
	// free lets a job get past that key.
	free func()
}

func (r *rig) stallBackfill(t *testing.T) (job stalled) {
	t.Helper()
	const count, stuck = 7, 3
	r.beforeTheRule(t, "east", func() { job.written = r.putMany(t, "", count) })
	// The job has to ask what this object is, and gets no answer.
	key, gate := job.written[stuck].Key, proxy.NewGate()
	stranger := r.east.bucket.Put(t, r.east.prefix+key, bucket.Random(kib))
	r.east.fail(proxy.Match{Prefix: key}, always, gate.Hold)
	job.free = func() {
		gate.Open()
		r.east.AwaitIdle()
		r.east.bucket.Remove(t, stranger)
	}
	job.id = r.job(t, clean, "backfill", r.east, "--detach").ID
	r.awaitStatus(t, r.east, schemas.Completed, slices.Concat(job.written[:stuck], job.written[stuck+1:])...)
	await(t, "a checkpoint is saved", func() bool { return r.report(t, clean, "job", "show", job.id).Progress.Moved.Count == stuck })
	return job
}

func TestBackfillGoesOnFromItsCheckpointAfterAKill(t *testing.T) {
	r := inProcess(t)
	job := r.stallBackfill(t)
	r.Kill()
	job.free()
	// A job that began afresh would send this again.
	r.east.bucket.Remove(t, r.east.replica(t, job.written[0].Key))
	r.restart(t)

	require.EqualValues(t, len(job.written), r.report(t, clean, "job", "show", job.id, "--follow").Progress.Done.Count)
	r.east.requireHolds(t, job.written[1:]...)
}

func TestBackfillIsJoinedAbortedAndResumed(t *testing.T) {
	r := inProcess(t)
	job := r.stallBackfill(t)
	require.Equal(t, job.id, r.job(t, clean, "backfill", r.east, "--detach").ID)
	r.cli(t, "job", "abort", job.id)
	require.Equal(t, schemas.JobAborted, r.report(t, unclean, "job", "show", job.id, "--follow").State)
	job.free()
	r.settle(t)
	require.Len(t, r.east.bucket.List(t, r.east.prefix), len(job.written)-1)

	require.EqualValues(t, len(job.written), r.report(t, clean, "job", "resume", job.id).Progress.Done.Count)
	r.east.requireHolds(t, job.written...)
}
