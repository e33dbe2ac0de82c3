package main

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestOperatorOfOneSite(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	t.Run("UnknownSiteAndWrongTokenAreWrongUsage", func(t *testing.T) { unknownSiteAndWrongTokenAreWrongUsage(t, pair) })
	t.Run("StatusShowsEachTroubleWithACommandThatReachesTheSameServer", func(t *testing.T) { statusShowsEachTroubleWithACommandThatReachesTheSameServer(t, pair) })
}

func statusShowsEachTroubleWithACommandThatReachesTheSameServer(t *testing.T, pair *servertest.Pair) {
	pair.Fail(t, "a", "b")
	paused := jsonOf[admin.PauseState](t, pair.Source, exitDone, "pause", "backup")
	require.Equal(t, admin.PauseState{Site: "backup", Paused: true}, paused)
	pair.Photos.Put(t, "c", bucket.Random(2048))

	stdout, _ := on(t, pair.Source, "status").exits(t, exitDone)
	require.Regexp(t, `backup +paused, refusing +1 \(2.0 KiB\) +2 \(20 B\) +0 +\d`, stdout)
	require.Contains(t, stdout, "Site backup is refusing: AccessDenied")
	flags := " --data-dir " + pair.Source.Dir.Path() + "\n"
	require.Contains(t, stdout, "afterbeat resume backup"+flags)
	require.Contains(t, stdout, "afterbeat failed retry --site backup"+flags)

	on(t, pair.Source, "resume", "backup").exits(t, exitDone)
	pair.Source.Await(t, servertest.Settled)
	site := jsonOf[schemas.Overview](t, pair.Source, exitDone, "status").Sites[0]
	require.False(t, site.Paused)
	require.Equal(t, schemas.Amount{Count: 1, Bytes: 2048}, site.Completed)
}

func unknownSiteAndWrongTokenAreWrongUsage(t *testing.T, pair *servertest.Pair) {
	for _, line := range []string{
		"wait --site bakup", "pause bakup", "resume bakup", "failed list --site bakup", "failed retry --site bakup",
		"limit bakup off", "abandon bakup", "held list --site bakup", "held release --site bakup", "held discard --site bakup",
		"backfill s3://photos --site bakup", "verify s3://photos --site bakup", "restore s3://photos --site bakup",
	} {
		_, stderr := on(t, pair.Source, strings.Fields(line)...).exits(t, exitUsage)
		require.Contains(t, stderr, `there is no site "bakup" (have: backup)`)
	}
	for _, command := range []string{"status", "wait"} {
		_, stderr := on(t, pair.Source, command, "--admin-token", "hunter2").exits(t, exitUsage)
		require.Contains(t, stderr, "refused the admin token")
		require.NotContains(t, stderr, "hunter2")
	}
}

func TestURLAndTokenReachAServerWithoutItsFolder(t *testing.T) {
	s := servertest.Start(t, servertest.Options(t))
	t.Chdir(t.TempDir())
	t.Setenv("AFTERBEAT_ADMIN_TOKEN", s.Credentials.AdminToken.Reveal())
	stdout, _ := begin(t, "status", "--admin-url", s.Addresses.AdminURL()).exits(t, exitDone)
	require.Contains(t, stdout, "no sites")
	_, stderr := begin(t, "wait", "--admin-url", s.Addresses.S3URL()).exits(t, exitFailed)
	require.Contains(t, stderr, "not its S3 address")
}

func TestKeysAreTakenLiterallyAndShownHarmlessly(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	keys := []string{"a b", "a%20b", "a+b", "/x//../y?z#", "red\x1b[31m\n\u009b\u202e"}
	pair.Fail(t, keys...)
	for _, key := range keys {
		page := jsonOf[schemas.FailurePage](t, pair.Source, exitDone, "failed", "list", "--exact", "s3://photos/"+key)
		require.Len(t, page.Failures, 1)
		require.Equal(t, key, page.Failures[0].Key)
		explained := jsonOf[schemas.Explanation](t, pair.Source, exitDone, "explain", "s3://photos/"+key)
		require.Equal(t, page.Failures[0].VersionID, explained.Versions[0].VersionID)
	}
	stdout, stderr := on(t, pair.Source, "failed", "list").exits(t, exitDone)
	require.Equal(t, 1+len(keys), strings.Count(stdout, "\n"))
	require.Regexp(t, `'s3://photos/a b' +AccessDenied`, stdout)
	require.Contains(t, stderr, "5 replicas (50 B) FAILED")
}

func TestRetryTakesNoMoreThanIsSelected(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	versions := pair.Fail(t, "cat", "cat", "cat", "cat.jpg", "cats/1", "dog")
	// Paused, so that a replayed version makes no other one owed.
	on(t, pair.Source, "pause", "backup").exits(t, exitDone)
	for _, step := range []struct {
		selection string
		count     int64
	}{
		{"--version-id " + versions[2].ID + " s3://photos/cat", 1},
		{"--exact s3://photos/cat", 2},
		{"--all s3://photos/cow", 0},
		{"s3://photos/cat", 2},
		{"--site backup", 1},
		{"--all", 0},
	} {
		retried := jsonOf[schemas.Amount](t, pair.Source, exitDone, strings.Fields("failed retry "+step.selection)...)
		require.Equal(t, schemas.Amount{Count: step.count, Bytes: 10 * step.count}, retried, step.selection)
	}
	stdout, _ := on(t, pair.Source, "failed", "list", "--json").exits(t, exitDone)
	require.JSONEq(t, `{"failures": []}`, stdout)
	_, stderr := on(t, pair.Source, "failed", "retry", "s3://fotos").exits(t, exitFailed)
	require.Contains(t, stderr, `there is no bucket "fotos"`)
}

func TestFailedListFollowsPages(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	pair.Link.Inject(proxy.Rule{Fault: proxy.Refuse})
	keys := make([]string, 1001)
	for i := range keys {
		keys[i] = fmt.Sprintf("%04d", i)
	}
	pair.Photos.DeleteBatch(t, keys[:1000]...)
	pair.Photos.Delete(t, keys[1000])
	pair.Source.Await(t, servertest.Settled)

	var listed []string
	page := jsonOf[schemas.FailurePage](t, pair.Source, exitDone, "failed", "list")
	for _, failure := range page.Failures {
		listed = append(listed, failure.Key)
	}
	require.Equal(t, keys, listed)
	require.Empty(t, page.NextMarker)
	stdout, _ := on(t, pair.Source, "failed", "list").exits(t, exitDone)
	require.Equal(t, 1+len(keys), strings.Count(stdout, "\n"))
}

func TestExplainFollowsPagesAndGivesTheSitesOwnVersionID(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	first := pair.Photos.Put(t, "cat", bucket.Random(10))
	pair.Source.Await(t, servertest.Settled)
	on(t, pair.Source, "pause", "backup").exits(t, exitDone)
	for range 100 {
		pair.Photos.Delete(t, "cat")
	}

	versions := jsonOf[schemas.Explanation](t, pair.Source, exitDone, "explain", "s3://photos/cat").Versions
	require.Len(t, versions, 101)
	require.Equal(t, schemas.Pending, versions[0].Replicas[0].Status)
	oldest := versions[100]
	require.Equal(t, first.ID, oldest.VersionID)
	require.Equal(t, "local", oldest.Copies[0].Location)
	require.Equal(t, pair.Backup.List(t, "")[0].ID, oldest.Replicas[0].VersionID)

	one := jsonOf[schemas.Explanation](t, pair.Source, exitDone, "explain", "s3://photos/cat", "--version-id", first.ID)
	require.Equal(t, []schemas.ExplainedVersion{oldest}, one.Versions)
	stdout, stderr := on(t, pair.Source, "explain", "s3://photos/ca").exits(t, exitFailed)
	require.Empty(t, stdout)
	require.Contains(t, stderr, "NoSuchKey")
}
