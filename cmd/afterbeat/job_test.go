package main

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// hostileKey would act on a terminal, and yet fits in a listing's XML.
const hostileKey = "red\u009b31m\n\u202e"

// photosJob returns the arguments of a job on a Pair's bucket and site.
func photosJob(kind string, flags ...string) []string {
	return append([]string{kind, "s3://photos", "--site", "backup"}, flags...)
}

// startUnfilled returns a Pair whose bucket has objects of 10 bytes that its rule came too late for.
func startUnfilled(t *testing.T, keys ...string) *servertest.Pair {
	pair := servertest.StartPair(t)
	pair.Photos.Replicate(t, bucket.Rule{Sites: "backup", Disabled: true})
	for _, key := range keys {
		pair.Photos.Put(t, key, bucket.Random(10))
	}
	pair.Photos.Replicate(t, bucket.Rule{Sites: "backup"})
	return pair
}

func bodies(t *testing.T, b bucket.Bucket) (all []string) {
	for _, version := range b.Contents(t, "") {
		all = append(all, version.Key+"="+string(version.Body))
	}
	return all
}

func TestJobMistakesAreNamedWithoutAServer(t *testing.T) {
	requireWrongUsage(t, map[string]string{
		"backfill":                                          "backfill s3://BUCKET[/PREFIX] --site SITE",
		"backfill s3://photos":                              "--site is missing",
		"backfill photos --site a":                          "does not start with s3://",
		"backfill s3://photos --site a --deep":              "unknown flag",
		"verify s3://photos --site=":                        "it is empty",
		"restore s3://photos --site a --at=":                "it is not a time",
		"restore s3://b --site a --at 2d ago":               "'2d ago'",
		"restore s3://b --site a --at 2999-01-01T00:00:00Z": "is in the future",
		"job":      "abort, list, resume, show",
		"job show": "show ID",
	})
}

func TestBackfillThatStatusSuggestsSendsWhatItsDryRunListed(t *testing.T) {
	t.Parallel()
	pair := startUnfilled(t, "cat", "cat", hostileKey)
	stdout, _ := on(t, pair.Source, "status").exits(t, exitDone)
	require.Contains(t, stdout, "It covers only writes since the rule")
	require.Contains(t, stdout, "afterbeat backfill s3://photos --site backup --data-dir")

	stdout, _ = on(t, pair.Source, photosJob("backfill", "--dry-run")...).exits(t, exitDone)
	require.Equal(t, 3, strings.Count(stdout, "planned"))
	require.Contains(t, stdout, `$'s3://photos/red\xc2\x9b31m\x0a`)
	require.Contains(t, stdout, "It would send 3 versions (30 B).")
	require.Contains(t, stdout, "afterbeat backfill s3://photos --site backup --data-dir")
	plan := jsonOf[jobResult](t, pair.Source, exitDone, photosJob("backfill", "--dry-run", "--current-only")...)
	require.Len(t, plan.Findings, 2)
	require.Equal(t, hostileKey, plan.Findings[1].Key)
	require.Empty(t, pair.Backup.List(t, ""))

	stdout, _ = on(t, pair.Source, photosJob("backfill")...).exits(t, exitDone)
	require.Contains(t, stdout, "sent 3 versions (30 B) to site backup")
	require.Equal(t, bodies(t, pair.Photos), bodies(t, pair.Backup))
	stdout, _ = on(t, pair.Source, "status").exits(t, exitDone)
	require.Regexp(t, `Recovery points.*\n  backup +\d{4}-`, stdout)
	require.NotContains(t, stdout, "covers only")

	stdout, _ = on(t, pair.Source, "job", "list").exits(t, exitDone)
	require.Regexp(t, plan.ID+` +\S+ +completed +backfill s3://photos --site backup --current-only --dry-run\n`, stdout)
	require.Len(t, jsonOf[schemas.JobList](t, pair.Source, exitDone, "job", "list").Jobs, 3)
	require.Equal(t, plan, jsonOf[jobResult](t, pair.Source, exitDone, "job", "show", plan.ID))
}

func TestJobsOnASiteThatRefuses(t *testing.T) {
	t.Parallel()
	pair := startUnfilled(t, "cat")
	t.Run("BackfillThatTheSiteRefusesIsNotClean", func(t *testing.T) { backfillThatTheSiteRefusesIsNotClean(t, pair) })
	t.Run("FailedJobNamesItsCauseAndResumes", func(t *testing.T) { failedJobNamesItsCauseAndResumes(t, pair) })
}

func backfillThatTheSiteRefusesIsNotClean(t *testing.T, pair *servertest.Pair) {
	pair.Link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Put}, Fault: proxy.Refuse})
	stdout, _ := on(t, pair.Source, photosJob("backfill")...).exits(t, exitFailed)
	require.Regexp(t, `failed .* s3://photos/cat +.*AccessDenied`, stdout)
	require.Contains(t, stdout, "incomplete: 1 version did not reach site backup")

	pair.Link.Heal()
	on(t, pair.Source, photosJob("backfill")...).exits(t, exitDone)
	require.Equal(t, bodies(t, pair.Photos), bodies(t, pair.Backup))
}

func TestVerifyExitsOneUntilTheSiteIsRepaired(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	pair.Photos.Put(t, "cat", bucket.Random(10))
	pair.Photos.Put(t, "dog", bucket.Random(10))
	pair.Source.Await(t, servertest.Settled)
	stdout, _ := on(t, pair.Source, photosJob("verify")...).exits(t, exitDone)
	require.Contains(t, stdout, "Site backup matches s3://photos.\nCompared 2 versions (20 B), without reading their bytes.")

	pair.Backup.Remove(t, pair.Backup.List(t, "cat")[0])
	stray := pair.Backup.Put(t, "stray", bucket.Random(10))
	stdout, _ = on(t, pair.Source, photosJob("verify", "--deep")...).exits(t, exitFailed)
	require.Regexp(t, `missing +10 B +\S+ +s3://photos/cat`, stdout)
	require.Contains(t, stdout, "does NOT match s3://photos: 1 extra, 1 missing.")
	require.Contains(t, stdout, "afterbeat verify s3://photos --site backup --deep --repair")
	require.NotContains(t, stdout, "dog")

	result := jsonOf[jobResult](t, pair.Source, exitFailed, photosJob("verify", "--ignore-extra", "--repair", "--dry-run")...)
	require.Len(t, result.Findings, 1)
	on(t, pair.Source, "job", "show", result.ID).exits(t, exitDone)
	on(t, pair.Source, "job", "show", result.ID, "--follow").exits(t, exitFailed)

	stdout, _ = on(t, pair.Source, photosJob("verify", "--repair")...).exits(t, exitFailed)
	require.Contains(t, stdout, "the repair leaves 1 problem.")
	pair.Backup.Remove(t, pair.Backup.List(t, "cat")[0])
	stdout, _ = on(t, pair.Source, photosJob("verify", "--ignore-extra", "--repair")...).exits(t, exitDone)
	require.Contains(t, stdout, "Site backup is repaired")
	pair.Backup.Remove(t, stray)
	require.Equal(t, bodies(t, pair.Photos), bodies(t, pair.Backup))
}

func TestRestoreRebuildsTheBucketOnAnEmptyInstallationAsItWasThen(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	first := pair.Photos.Put(t, "cat", bucket.Random(10))
	pair.Source.Await(t, servertest.Settled)
	then := time.Now()
	servertest.Eventually(t, func(c *assert.CollectT) { require.Greater(c, time.Now().UnixMilli(), then.UnixMilli()) })
	pair.Photos.Put(t, "cat", bucket.Random(10))
	pair.Source.Await(t, servertest.Settled)
	empty := servertest.Start(t, servertest.Options(t, pair.Source.Options.Config.Sites...))

	stdout, stderr := on(t, empty, photosJob("restore", "--at", "2d ago", "--dry-run")...).exits(t, exitFailed)
	require.Contains(t, stderr, "--at is read as ")
	require.Contains(t, stdout, "written after that time")

	stdout, _ = on(t, empty, photosJob("restore", "--at", then.Format(time.RFC3339Nano))...).exits(t, exitDone)
	require.Contains(t, stdout, "1 version (10 B) from site backup")
	require.Equal(t, []string{"cat=" + string(first.Body)}, bodies(t, empty.Bucket("photos")))
	on(t, empty, photosJob("restore")...).exits(t, exitDone)
	require.Equal(t, bodies(t, pair.Photos), bodies(t, empty.Bucket("photos")))
}

func failedJobNamesItsCauseAndResumes(t *testing.T, pair *servertest.Pair) {
	pair.Photos.Put(t, "cat", bucket.Random(10))
	pair.Source.Await(t, servertest.Settled)
	pair.Link.Inject(proxy.Rule{Fault: proxy.Refuse})

	stdout, _ := on(t, pair.Source, photosJob("verify")...).exits(t, exitFailed)
	id := jsonOf[schemas.JobList](t, pair.Source, exitDone, "job", "list").Jobs[0].ID
	require.Regexp(t, "Job "+id+" failed .*AccessDenied", stdout)
	require.Contains(t, stdout, "afterbeat job resume "+id)

	pair.Link.Heal()
	require.Equal(t, schemas.JobCompleted, jsonOf[jobResult](t, pair.Source, exitDone, "job", "resume", id).State)
	_, stderr := on(t, pair.Source, "job", "abort", id).exits(t, exitFailed)
	require.Contains(t, stderr, "completed")
	_, stderr = on(t, pair.Source, "job", "show", "nothing").exits(t, exitFailed)
	require.Contains(t, stderr, `no job "nothing"`)
}

func TestJobOutlivesItsFollowerAndTheFollowerARestart(t *testing.T) {
	t.Parallel()
	pair := startUnfilled(t, "cat")
	on(t, pair.Source, "pause", "backup").exits(t, exitDone)
	stdout, _ := on(t, pair.Source, photosJob("backfill", "--detach")...).exits(t, exitDone)
	id := strings.TrimSuffix(stdout, "\n")

	interrupted := on(t, pair.Source, photosJob("backfill", "--json")...)
	interrupted.stderr.await(t, "Job "+id+": backfill")
	interrupted.interrupt()
	stdout, stderr := interrupted.exits(t, exitFailed)
	require.Empty(t, stdout)
	require.Contains(t, stderr, "The job goes on")
	require.Contains(t, stderr, "afterbeat job abort "+id)
	stdout, _ = on(t, pair.Source, "status").exits(t, exitDone)
	require.Regexp(t, "Jobs:\n  "+id+" +backfill s3://photos --site backup\n", stdout)

	abandoned := on(t, pair.Source, "job", "show", id, "--follow")
	require.Equal(t, schemas.JobAborted, jsonOf[schemas.Job](t, pair.Source, exitDone, "job", "abort", id).State)
	stdout, _ = abandoned.exits(t, exitFailed)
	require.Contains(t, stdout, "was aborted")

	following := on(t, pair.Source, "job", "resume", id)
	following.stderr.await(t, "Job "+id)
	require.NoError(t, pair.Source.Close())
	following.stderr.await(t, "The server stopped answering")
	options := pair.Source.Options
	options.Settings.Credentials.AdminToken = config.NewSecret("another")
	restarted := servertest.Start(t, options)
	on(t, restarted, "resume", "backup").exits(t, exitDone)
	following.exits(t, exitDone)
	require.Equal(t, bodies(t, restarted.Bucket("photos")), bodies(t, pair.Backup))
}
