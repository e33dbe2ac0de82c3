package main

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/backlog"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

func TestWaitEndsByItselfOnAFailureAndSucceedsAfterTheReplay(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	written := pair.Fail(t, "cat")[0]

	_, stderr := on(t, pair.Source, "wait").exits(t, exitFailed)
	require.Contains(t, stderr, "1 replica (10 B) FAILED at site backup")
	require.Contains(t, stderr, "afterbeat failed retry --site backup")
	require.Equal(t, backlog.Failed, jsonOf[waitResult](t, pair.Source, exitFailed, "wait").Result)

	on(t, pair.Source, "failed", "retry", "--all").exits(t, exitDone)
	result := jsonOf[waitResult](t, pair.Source, exitDone, "wait")
	require.Equal(t, backlog.Done, result.Result)
	require.Equal(t, written.Body, pair.Backup.Contents(t, "")[0].Body)
}

func TestWaitTimesOutWithWhatIsLeftAndWhy(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t, func(o *server.Options) {
		idle := o.Config.Sites[0]
		idle.Name = "idle"
		o.Config.Sites = append(o.Config.Sites, idle)
	})
	pair.Link.Down()
	pair.Photos.Put(t, "cat", bucket.Random(10))
	pair.Source.Await(t, func(o schemas.Overview) bool { return o.Sites[0].Health == schemas.HealthDown })

	for _, timeout := range []string{"0", "100ms"} {
		_, stderr := on(t, pair.Source, "wait", "--timeout", timeout).exits(t, exitFailed)
		require.Contains(t, stderr, "timed out with 1 replica (10 B) pending")
		require.Contains(t, stderr, "Site backup is down: ")
	}
	require.Equal(t, backlog.Pending, jsonOf[waitResult](t, pair.Source, exitFailed, "wait", "--timeout", "0").Result)
	on(t, pair.Source, "wait", "--site", "idle").exits(t, exitDone)

	interrupted := on(t, pair.Source, "wait")
	interrupted.interrupt()
	_, stderr := interrupted.exits(t, exitFailed)
	require.Contains(t, stderr, "interrupted")
}

func TestWaitNamesKafkaWhenThatIsWhatIsDown(t *testing.T) {
	t.Parallel()
	port, err := harness.ReservePort()
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, port.Release()) })
	pair := servertest.StartPair(t, func(o *server.Options) { o.Settings.KafkaBrokers = []string{port.Address()} })
	pair.Photos.Put(t, "cat", bucket.Random(10))

	_, stderr := on(t, pair.Source, "wait", "--timeout", "0").exits(t, exitFailed)
	require.Contains(t, stderr, "The server is not ready (kafka)")
	stdout, _ := on(t, pair.Source, "status").exits(t, exitDone)
	require.Contains(t, stdout, "Not yet published to Kafka: 1 event.")
}

func TestWaitRidesOutARestartWithAnotherPortAndToken(t *testing.T) {
	t.Parallel()
	pair := servertest.StartPair(t)
	on(t, pair.Source, "pause", "backup").exits(t, exitDone)
	written := pair.Photos.Put(t, "cat", bucket.Random(10))
	waiting := on(t, pair.Source, "wait")
	waiting.stderr.await(t, "Site backup is paused")

	require.NoError(t, pair.Source.Close())
	waiting.stderr.await(t, "The server stopped answering")
	options := pair.Source.Options
	options.Settings.Credentials.AdminToken = config.NewSecret("another")
	on(t, servertest.Start(t, options), "resume", "backup").exits(t, exitDone)

	stdout, _ := waiting.exits(t, exitDone)
	require.Contains(t, stdout, "1 replica (10 B) COMPLETED")
	require.Equal(t, written.Body, pair.Backup.Contents(t, "")[0].Body)
}
