package e2e

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// erase loses the source and its metadata, and starts an empty installation with the same config.
func (r *rig) erase(t *testing.T) {
	t.Helper()
	require.NoError(t, r.Stop())
	require.NoError(t, os.RemoveAll(r.DataDir()))
	r.restart(t)
	r.source = bucket.Open(r.S3(), r.source.Name)
}

// portrait is all that a restore gives back of a version. No site keeps the id of a delete marker.
type portrait struct {
	summary
	ID, ETag string
}

// portraits returns the source's versions by key, and each key's oldest first.
func (r *rig) portraits(t *testing.T) (all []portrait) {
	t.Helper()
	for _, version := range r.stored(t) {
		p := portrait{summary: summarize(version)}
		if !version.Marker {
			p.ID, p.ETag = version.ID, *r.source.Head(t, version).ETag
		}
		all = append(all, p)
	}
	return all
}

func (r *rig) requireNoBuckets(t *testing.T) {
	t.Helper()
	listed, err := r.source.Client.ListBuckets(t.Context(), &s3.ListBucketsInput{})
	require.NoError(t, err)
	require.Empty(t, listed.Buckets)
}

// passMoment returns a time between all that has happened and all that follows, also by a clock of whole seconds.
func passMoment(t *testing.T) time.Time {
	next := time.Now().Add(10 * time.Millisecond).Truncate(time.Second).Add(time.Second)
	await(t, "the next second has begun", func() bool { return time.Now().After(next) })
	return next.Add(-time.Millisecond)
}

func TestDisasterDrill(t *testing.T) {
	r := inProcess(t)
	for _, key := range []string{"a//b", "a/b", "/a", "d/", "a+b %2F", "overwritten", "overwritten", "deleted", "deleted later", "re-created", "undeleted", "rolled back"} {
		r.put(t, key)
	}
	r.source.Delete(t, "deleted")
	r.source.Delete(t, "re-created")
	marker, mistake := r.source.Delete(t, "undeleted"), r.put(t, "rolled back")
	r.source.Put(t, "empty", bucket.Random(0))
	attired := dressed(300 * kib)
	attired.Metadata["under_score"], attired.Metadata["a_b"] = "kept", "underscore"
	r.source.Put(t, "dressed", attired)
	r.source.PutInParts(t, "two parts", dressed(partSize+kib), partSize)
	r.source.PutInParts(t, "one part", bucket.Random(kib), partSize)
	r.settle(t)
	earlier, moment := r.portraits(t), passMoment(t)

	for _, key := range []string{"overwritten", "re-created", "written later"} {
		r.put(t, key)
	}
	r.source.Delete(t, "deleted later")
	r.source.Remove(t, marker)
	r.source.Remove(t, mistake)
	r.settle(t)
	latest, sent := r.portraits(t), r.east.writes()

	r.erase(t)
	restored := r.job(t, clean, "restore", r.east)
	// A delete by id goes to no site, so that version comes back, under a new id below the current one's.
	require.Equal(t, []string{"renumbered rolled back"}, restored.named())
	found := r.portraits(t)
	require.EqualValues(t, len(found), restored.Progress.Moved.Count)
	at := slices.IndexFunc(found, func(p portrait) bool { return p.Key == mistake.Key })
	require.Equal(t, summarize(mistake), found[at].summary)
	require.Equal(t, latest, slices.Delete(slices.Clone(found), at, at+1))

	again := r.job(t, clean, "restore", r.east)
	require.Zero(t, again.Progress.Moved, "a second restore adds nothing")
	require.Len(t, r.source.List(t, ""), len(found))
	r.source.Replicate(t, bucket.Rule{Sites: "east"})
	require.Zero(t, r.job(t, clean, "backfill", r.east).Progress.Moved)
	r.requireVerified(t, r.east)
	r.settle(t)

	r.erase(t)
	require.Empty(t, r.job(t, clean, "restore", r.east, "--at", moment.Format(time.RFC3339Nano)).Findings)
	require.Equal(t, earlier, r.portraits(t))
	r.settle(t)
	require.Equal(t, sent, r.east.writes(), "nothing is written to the site after the disaster")
}

func TestRestoreFromAnUnversionedSiteGivesItsCurrentObjects(t *testing.T) {
	r := inProcess(t)
	r.source.Replicate(t, bucket.Rule{Sites: "flat"})
	older, deleted := r.put(t, "overwritten"), r.put(t, "deleted")
	r.source.Put(t, "overwritten", dressed(kib))
	r.source.PutInParts(t, "one part", bucket.Random(kib), partSize)
	r.source.Delete(t, "deleted")
	r.settle(t)
	want := slices.DeleteFunc(r.portraits(t), func(p portrait) bool { return p.ID == older.ID || p.Key == deleted.Key })
	sent := r.flat.writes()
	r.erase(t)

	mistyped := r.report(t, unclean, "restore", "s3://"+r.source.Name+"x", "--site", "flat")
	require.Equal(t, schemas.JobFailed, mistyped.State)
	require.Contains(t, mistyped.Error, r.source.Name+"x")
	planned := r.job(t, clean, "restore", r.flat, "--dry-run")
	require.Equal(t, []string{"planned one part", "planned overwritten"}, planned.named())
	require.Equal(t, schemas.Amount{Count: 2, Bytes: 2 * kib}, planned.Progress.Moved)
	r.requireNoBuckets(t)

	require.Equal(t, planned.Progress.Moved, r.job(t, clean, "restore", r.flat).Progress.Moved)
	require.Equal(t, want, r.portraits(t))
	r.source.Replicate(t, bucket.Rule{Sites: "flat"})
	r.job(t, clean, "backfill", r.flat)
	r.requireVerified(t, r.flat)
	require.Equal(t, sent, r.flat.writes())
}

func TestRestoreKeepsANewerVersionCurrentAndFeedsOtherSites(t *testing.T) {
	r := inProcess(t)
	lost := []bucket.Version{r.put(t, "rewritten"), r.put(t, "two"), r.put(t, "two"), r.put(t, "deleted"), r.source.Delete(t, "deleted")}
	r.settle(t)
	r.erase(t)
	r.source.CreateVersioned(t)
	r.source.Replicate(t, bucket.Rule{Sites: "east,west"})
	newer := r.put(t, "rewritten")
	r.settle(t)

	r.job(t, clean, "restore", r.east)
	r.settle(t)
	all := append(slices.Clone(lost), newer)
	require.Equal(t, summaries(bucket.ByKey(all)), summaries(r.stored(t)))
	r.east.requireHolds(t, all...)
	// The newer version follows the older one again, so that it is current there too.
	r.west.requireHolds(t, append([]bucket.Version{newer}, all...)...)
}

func summaries(versions []bucket.Version) (all []summary) {
	for _, version := range versions {
		all = append(all, summarize(version))
	}
	return all
}

func TestRestoreReportsADamagedReplicaAndRestoresTheRest(t *testing.T) {
	r := inProcess(t)
	sound, garbled := r.put(t, "sound"), r.put(t, "garbled")
	r.source.PutInParts(t, "altered", bucket.Random(partSize+1), partSize)
	r.settle(t)
	r.east.alter(t, "altered")
	r.east.fail(proxy.Match{Kind: proxy.Get, Prefix: "garbled"}, always, proxy.CorruptReply)
	r.erase(t)

	require.Equal(t, []string{"failed altered", "failed garbled"}, r.job(t, unclean, "restore", r.east).named())
	require.Equal(t, summaries([]bucket.Version{sound}), summaries(r.stored(t)))
	r.east.Heal()
	require.Equal(t, []string{"failed altered"}, r.job(t, unclean, "restore", r.east).named())
	require.Equal(t, summaries([]bucket.Version{garbled, sound}), summaries(r.stored(t)))
}
