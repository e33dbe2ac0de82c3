package server_test

import (
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/internal/queue/broker"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/routes/admin"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func missing(t require.TestingT, readiness admin.Readiness, err error) (names []string) {
	require.NoError(t, err)
	for _, check := range readiness.Missing {
		require.NotEmpty(t, check.Error)
		names = append(names, check.Name)
	}
	require.Equal(t, len(names) == 0, readiness.Ready)
	return names
}

func awaitMissing(t *testing.T, s *servertest.Server, want ...string) {
	t.Helper()
	servertest.Eventually(t, func(c *assert.CollectT) {
		readiness, err := s.Admin.Readiness(t.Context())
		require.Equal(c, want, missing(c, readiness, err))
	})
}

func TestEachTakenPortIsRefusedByItsFlagBeforeTheFolderIsMade(t *testing.T) {
	first := servertest.Start(t, servertest.Options(t))
	for flag, take := range map[string]func(*config.Settings){
		"--listen":       func(s *config.Settings) { s.Listen = first.Addresses.S3 },
		"--admin-listen": func(s *config.Settings) { s.AdminListen = first.Addresses.Admin },
		"--kafka-listen": func(s *config.Settings) { s.KafkaListen = first.Addresses.Kafka },
	} {
		options := servertest.Options(t)
		take(&options.Settings)
		_, err := server.Start(t.Context(), options)
		require.ErrorIs(t, err, syscall.EADDRINUSE)
		require.ErrorContains(t, err, "choose another with "+flag+" ")
		require.NoDirExists(t, options.Settings.DataDir)
	}
}

func TestSecondServerOnAFolderIsRefusedAndLeavesTheFirstFindable(t *testing.T) {
	first := servertest.Start(t, servertest.Options(t))
	options := first.Options
	options.Settings.Listen = first.Addresses.S3

	_, err := server.Start(t.Context(), options)

	var inUse *datadir.InUseError
	require.ErrorAs(t, err, &inUse)
	require.Equal(t, os.Getpid(), inUse.PID)
	running, err := datadir.Running(options.Settings.DataDir)
	require.NoError(t, err)
	require.Equal(t, first.Addresses, running.Addresses)
}

func TestConfigThatWouldMixTwoBucketsIsRefusedAndReleasesEverything(t *testing.T) {
	pair := servertest.StartPair(t, func(o *server.Options) { o.Config.Sites[0].Location.S3.BucketMatch = false })
	other := pair.Source.Bucket("other")
	other.CreateVersioned(t)
	other.Replicate(t, bucket.Rule{Sites: "backup"})
	require.NoError(t, pair.Source.Close())
	options := pair.Source.Options
	options.Settings.Listen = servertest.Reserve(t)

	options.Config.Sites[0].Location.S3.BucketMatch = true
	_, err := server.Start(t.Context(), options)
	require.ErrorAs(t, err, new(*config.Error))
	require.ErrorContains(t, err, "other, photos")

	options.Config.Sites[0].Location.S3.BucketMatch = false
	awaitMissing(t, servertest.Start(t, options))
}

func TestWritesAreServedWhileOutsideBrokersAreDownAndReplicateAfterwards(t *testing.T) {
	address := servertest.Reserve(t)
	pair := servertest.StartPair(t, func(o *server.Options) { o.Settings.KafkaBrokers = []string{address} })
	require.Empty(t, pair.Source.Addresses.Kafka)
	written := pair.Photos.Put(t, "cat", bucket.Random(100))
	awaitMissing(t, pair.Source, "kafka", "consumers")

	outside, err := broker.Start(t.TempDir(), address, zerolog.Nop())
	require.NoError(t, err)
	defer func() { require.NoError(t, outside.Close()) }()

	pair.Source.Await(t, servertest.Settled)
	awaitMissing(t, pair.Source)
	require.Equal(t, written.Body, pair.Backup.Contents(t, "")[0].Body)
	require.NoError(t, pair.Source.Close())
}

func TestDrainFinishesATaskOverHTTPAndPublishesItsEvent(t *testing.T) {
	address := servertest.Reserve(t)
	pair := servertest.StartPair(t, func(o *server.Options) {
		o.Settings.Listen, o.Settings.GatewayURLs = address, []string{"http://" + address}
	})
	gate := proxy.NewGate()
	pair.Link.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Put}, Fault: gate.Hold})
	pair.Photos.Put(t, "cat", bucket.Random(100))
	servertest.Eventually(t, func(c *assert.CollectT) { require.Equal(c, 1, gate.Arrived()) })

	closed := make(chan error)
	go func() { closed <- pair.Source.Close() }()
	servertest.Eventually(t, func(c *assert.CollectT) {
		readiness, err := pair.Source.Admin.Readiness(t.Context())
		require.Contains(c, missing(c, readiness, err), "server")
	})
	gate.Open()
	require.NoError(t, <-closed)

	store, err := metadata.OpenSQLite(t.Context(), pair.Source.Dir.MetadataPath(), time.Now)
	require.NoError(t, err)
	defer store.Close()
	sites, err := store.Sites(t.Context())
	require.NoError(t, err)
	require.EqualValues(t, 1, sites[0].Completed.Count)
	unpublished, _, err := store.Unpublished(t.Context())
	require.NoError(t, err)
	require.Zero(t, unpublished)
}

func TestUnsignedRequestThatWithholdsItsBodyIsCutOff(t *testing.T) {
	options := servertest.Options(t)
	options.Settings.IdleTimeout = 100 * time.Millisecond
	s := servertest.Start(t, options)
	for _, path := range []string{"/photos/cat", "/_/backbeat/data/photos/cat"} {
		conn, err := net.Dial("tcp", s.Addresses.S3)
		require.NoError(t, err)
		defer conn.Close()
		require.NoError(t, conn.SetDeadline(time.Now().Add(harness.Patience)))
		_, err = io.WriteString(conn, "PUT "+path+" HTTP/1.1\r\nHost: localhost\r\nContent-Length: 10\r\n\r\n")
		require.NoError(t, err)
		_, err = io.ReadAll(conn)
		require.NoError(t, err, "the server must end the connection to %s", path)
	}
}

func TestOversizeHeadersAreRefused(t *testing.T) {
	s := servertest.Start(t, servertest.Options(t))
	for _, url := range []string{s.Addresses.S3URL(), s.Addresses.AdminURL() + "/healthz"} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
		require.NoError(t, err)
		request.Header.Set("X-Filler", strings.Repeat("x", 80<<10))
		response, err := http.DefaultClient.Do(request)
		require.NoError(t, err)
		response.Body.Close()
		require.Equal(t, http.StatusRequestHeaderFieldsTooLarge, response.StatusCode)
	}
}
