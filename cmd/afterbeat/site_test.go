package main

import (
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
)

func TestSiteMistakesAreNamedWithoutAServer(t *testing.T) {
	requireWrongUsage(t, map[string]string{
		"pause a --for 0":                     "more than 0",
		"pause a --for 5":                     "a number and a unit",
		"pause a --until tomorrow":            "it is not a time",
		"pause a --until 2001-01-15":          "in the past",
		"pause a --until 2999-01-15 --for 1h": "not both",
		"limit a":                             "limit SITE RATE|off|default",
		"limit a 50":                          "bits or bytes",
		"limit a 1KB":                         "below the lowest limit",
		"limit a none":                        "is not a rate",
		"held release":                        "--site is missing",
		"held discard s3://photos":            "--site is missing",
		"abandon":                             "abandon SITE",
	})
}

func TestControlsOfOneSite(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t, func(o *server.Options) { o.Config.Sites[0].BandwidthLimit = 1 << 20 })
	t.Run("LimitOverridesTheConfigUntilDefault", func(t *testing.T) { limitOverridesTheConfigUntilDefault(t, pair) })
	t.Run("PauseWithAnEndShowsItAndEndsByItself", func(t *testing.T) { pauseWithAnEndShowsItAndEndsByItself(t, pair) })
}

func pauseWithAnEndShowsItAndEndsByItself(t *testing.T, pair *servertest.Pair) {
	paused := jsonOf[admin.PauseState](t, pair.Source, exitDone, "pause", "backup", "--until", "2999-01-01T01:00:00+01:00")
	require.Equal(t, time.Date(2999, time.January, 1, 0, 0, 0, 0, time.UTC), paused.ResumeAt)
	stdout, _ := on(t, pair.Source, "status").exits(t, exitDone)
	require.Contains(t, stdout, "Site backup is paused until 2999-01-01T00:00:00Z")

	pair.Photos.Put(t, "cat", bucket.Random(10))
	on(t, pair.Source, "pause", "backup", "--for", "2s").exits(t, exitDone)
	on(t, pair.Source, "wait").exits(t, exitDone)
	require.Equal(t, bodies(t, pair.Photos), bodies(t, pair.Backup))
}

func limitOverridesTheConfigUntilDefault(t *testing.T, pair *servertest.Pair) {
	for _, step := range []struct {
		rate, shown string
		limit       int64
	}{
		{"400Mbit", "limited to 50 MB/s (400 Mbit/s).", 50e6},
		{"off", "has no bandwidth limit.", 0},
		{"default", "limited to 1.0 MiB/s (8.3 Mbit/s), as the config file says.", 1 << 20},
	} {
		stdout, _ := on(t, pair.Source, "limit", "backup", step.rate).exits(t, exitDone)
		require.Contains(t, stdout, step.shown)
		require.Equal(t, step.limit, jsonOf[schemas.Overview](t, pair.Source, exitDone, "status").Sites[0].BandwidthLimit)
		require.Equal(t, step.limit, jsonOf[limitResult](t, pair.Source, exitDone, "limit", "backup", step.rate).BandwidthLimit)
	}
	stdout, _ := on(t, pair.Source, "status").exits(t, exitDone)
	require.Regexp(t, `backup +bandwidth +1.0 MiB/s`, stdout)
}

func TestHeldDeletesAreAnAlertUntilEachIsReleasedOrDiscarded(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t, func(o *server.Options) {
		o.Config.Sites[0].DeleteGuard = config.DeleteGuard{Limit: 1, Window: time.Hour}
	})
	for _, key := range []string{"first", "gone/cat", hostileKey} {
		pair.Photos.Put(t, key, bucket.Random(10))
		pair.Photos.Delete(t, key)
		pair.Source.Await(t, servertest.Settled)
	}

	stdout, _ := on(t, pair.Source, "status").exits(t, exitDone)
	require.True(t, strings.HasPrefix(stdout, "ALERT: 2 deletes HELD"), stdout)
	_, stderr := on(t, pair.Source, "wait").exits(t, exitFailed)
	require.Contains(t, stderr, "afterbeat held release --site backup")
	require.Equal(t, backlog.Held, jsonOf[waitResult](t, pair.Source, exitFailed, "wait").Result)
	stdout, stderr = on(t, pair.Source, "held", "list", "s3://photos/gone/").exits(t, exitDone)
	require.Equal(t, 2, strings.Count(stdout, "\n"))
	require.Contains(t, stderr, "afterbeat held discard --site backup s3://photos/gone/")
	require.Len(t, jsonOf[schemas.FailurePage](t, pair.Source, exitDone, "held", "list").Failures, 2)

	stdout, stderr = on(t, pair.Source, "held", "release", "--site", "backup", "s3://photos/gone/").exits(t, exitDone)
	require.Contains(t, stdout, "Released 1 delete")
	require.Contains(t, stderr, "1 delete HELD")
	require.EqualValues(t, 1, jsonOf[schemas.Amount](t, pair.Source, exitDone, "held", "discard", "--site", "backup").Count)
	on(t, pair.Source, "wait").exits(t, exitDone)
	require.Len(t, pair.Backup.List(t, "gone/"), 2)
	require.Len(t, pair.Backup.List(t, "red"), 1)
}

func TestAbandonEndsTheWaitForASiteOnlyOnceThatHasLeftTheConfig(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	on(t, pair.Source, "pause", "backup").exits(t, exitDone)
	pair.Photos.Put(t, "cat", bucket.Random(10))
	on(t, pair.Source, "abandon", "backup").exits(t, exitUsage)
	require.Empty(t, offered(t, pair.Source, "abandon", ""))

	_, err := pair.Photos.Client.DeleteBucketReplication(t.Context(), &s3.DeleteBucketReplicationInput{Bucket: &pair.Photos.Name})
	require.NoError(t, err)
	require.NoError(t, pair.Source.Close())
	options := pair.Source.Options
	options.Config.Sites = nil
	s := servertest.Start(t, options)
	_, stderr := on(t, s, "wait", "--timeout", "0").exits(t, exitFailed)
	require.Contains(t, stderr, "afterbeat abandon backup")
	require.Equal(t, []string{"backup"}, offered(t, s, "abandon", ""))
	stdout, _ := on(t, s, "abandon", "backup").exits(t, exitDone)
	require.Contains(t, stdout, "1 replica (10 B) will not be sent")
	on(t, s, "wait").exits(t, exitDone)
	require.Len(t, s.Bucket("photos").List(t, ""), 1)
}
