//go:build integration

package main

import (
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/postgres"
)

func TestMigratedStoreServesTheSameBytesAndFinishesWhatWasOwed(t *testing.T) {
	pair, database := servertest.StartPair(t), postgres.URL(t)
	folder := pair.Source.Dir.Path()
	migrate := []string{"migrate", "--data-dir", folder, "--database-url", database}
	on(t, pair.Source, "pause", "backup").exits(t, exitDone)
	small, large := pair.Photos.Put(t, "a", bucket.Random(10)), pair.Photos.Put(t, "b", bucket.Random(1<<20))
	_, stderr := begin(t, migrate...).exits(t, exitFailed)
	require.Contains(t, stderr, "stop that process first")
	require.NoError(t, pair.Source.Close())

	_, stderr = begin(t, upArgs(folder, "--database-url", database)...).exits(t, exitUsage)
	require.Contains(t, stderr, "move them there with afterbeat migrate")

	stdout, _ := begin(t, append(migrate, "--json")...).exits(t, exitDone)
	var done server.Migration
	require.NoError(t, json.Unmarshal([]byte(stdout), &done))
	require.Contains(t, done.Tables, metadata.TableCount{Table: "versions", Rows: 2})

	_, stderr = begin(t, upArgs(folder)...).exits(t, exitUsage)
	require.Regexp(t, "AFTERBEAT_DATABASE_URL: not set.*moved to PostgreSQL", stderr)
	_, stderr = begin(t, migrate...).exits(t, exitFailed)
	require.Contains(t, stderr, "nothing was changed")
	_, stderr = begin(t, upArgs(t.TempDir(), "--database-url", database)...).exits(t, exitUsage)
	require.Contains(t, stderr, "cannot reach")

	options := pair.Source.Options
	options.Settings.DatabaseURL = config.NewSecret(database)
	moved := servertest.Start(t, options)
	on(t, moved, "resume", "backup").exits(t, exitDone)
	on(t, moved, "wait").exits(t, exitDone)
	for _, b := range []bucket.Bucket{moved.Bucket("photos"), pair.Backup} {
		contents := bucket.ByKey(b.Contents(t, ""))
		require.Len(t, contents, 2)
		require.Equal(t, [][]byte{small.Body, large.Body}, [][]byte{contents[0].Body, contents[1].Body})
	}
}

func TestMigrateSaysWhatStaysAndRefusesASecondCopy(t *testing.T) {
	s := servertest.Start(t, servertest.Options(t))
	require.NoError(t, s.Close())
	stdout, stderr := on(t, s, "migrate", "--database-url", postgres.URL(t)).exits(t, exitDone)
	require.Contains(t, stdout, "Bytes on the local disk stay in "+s.Dir.BlobsPath())
	require.Empty(t, stderr)
	second := postgres.URL(t)
	_, stderr = on(t, s, "migrate", "--database-url", second).exits(t, exitFailed)
	require.Contains(t, stderr, "--again")
	_, stderr = on(t, s, "migrate", "--again", "--database-url", second).exits(t, exitDone)
	require.Contains(t, stderr, "was moved before")
}

// forward makes a server appear at an address, until its clients and the test have ended.
func forward(t *testing.T, address, server string) {
	listener, err := net.Listen("tcp", address)
	require.NoError(t, err)
	var running sync.WaitGroup
	pipe := func(to, from net.Conn) {
		running.Go(func() {
			_, _ = io.Copy(to, from)
			_ = to.Close()
		})
	}
	running.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			behind, err := net.Dial("tcp", server)
			if err != nil {
				_ = client.Close()
				continue
			}
			pipe(client, behind)
			pipe(behind, client)
		}
	})
	t.Cleanup(func() {
		require.NoError(t, listener.Close())
		running.Wait()
	})
}

func TestRolesThatStartBeforeTheDatabaseAndKafkaReplicateOnceThoseAreThere(t *testing.T) {
	database, err := url.Parse(postgres.URL(t))
	require.NoError(t, err)
	behind := database.Host
	database.Host = servertest.Reserve(t)
	destination := servertest.Start(t, servertest.Options(t))
	site, _ := destination.Site(t, "backup")
	backup := destination.Bucket("backup")
	backup.CreateVersioned(t)
	t.Setenv("AFTERBEAT_DATABASE_URL", database.String())
	t.Setenv("AFTERBEAT_ACCESS_KEY", "access")
	t.Setenv("AFTERBEAT_SECRET_KEY", "secret")
	t.Setenv("AFTERBEAT_SERVICE_ACCESS_KEY", serviceAccess)
	t.Setenv("AFTERBEAT_SERVICE_SECRET_KEY", serviceSecret)

	folder, s3, kafka := t.TempDir(), servertest.Reserve(t), servertest.Reserve(t)
	probes := []string{servertest.Reserve(t), servertest.Reserve(t), servertest.Reserve(t), servertest.Reserve(t)}
	roles := []*invocation{
		begin(t, "gateway", "--admin-listen", probes[0], "--data-dir", folder, "--listen", s3, "--config", configOf(t, site)),
		begin(t, "populator", "--admin-listen", probes[1], "--kafka-brokers", kafka),
		begin(t, "populator", "--admin-listen", probes[2], "--kafka-brokers", kafka),
		beginProcessor(t, probes[3], kafka, "http://"+s3),
	}
	for _, address := range probes {
		awaitAnswer(t, "http://"+address+"/readyz", http.StatusServiceUnavailable, "connection refused")
	}

	forward(t, database.Host, behind)
	awaitAnswer(t, "http://"+probes[0]+"/readyz", http.StatusOK)
	photos := bucket.Open(harness.Endpoint{URL: "http://" + s3, AccessKey: "access", SecretKey: "secret"}, "photos")
	photos.CreateVersioned(t)
	photos.Replicate(t, bucket.Rule{Sites: "backup"})
	written := photos.Put(t, "cat", bucket.Random(100))
	awaitAnswer(t, "http://"+probes[1]+"/readyz", http.StatusServiceUnavailable, `"kafka"`)

	startBroker(t, kafka)
	begin(t, "wait", "--data-dir", folder).exits(t, exitDone)
	require.Equal(t, written.Body, backup.Contents(t, "")[0].Body)
	var metrics strings.Builder
	for _, address := range probes {
		awaitAnswer(t, "http://"+address+"/readyz", http.StatusOK)
		metrics.WriteString(awaitAnswer(t, "http://"+address+"/metrics", http.StatusOK))
	}
	require.Contains(t, metrics.String(), "\nafterbeat_populator_leading 1\n")
	require.Contains(t, metrics.String(), "\nafterbeat_populator_leading 0\n")
	for _, role := range roles {
		role.interrupt()
		role.exits(t, exitDone)
	}
}

func TestRefusedLoginShowsInReadinessAndTheLog(t *testing.T) {
	database, err := url.Parse(postgres.URL(t))
	require.NoError(t, err)
	database.User = url.UserPassword("stranger", "hunter2")
	probes := servertest.Reserve(t)
	populator := begin(t, "populator", "--admin-listen", probes, "--database-url", database.String(), "--kafka-brokers", servertest.Reserve(t))

	// Class 28 is invalid authorization, whichever way the server checks a login.
	readiness := awaitAnswer(t, "http://"+probes+"/readyz", http.StatusServiceUnavailable, "SQLSTATE 28")
	populator.stderr.await(t, "SQLSTATE 28")
	populator.interrupt()
	_, stderr := populator.exits(t, exitDone)
	require.NotContains(t, readiness+stderr, "hunter2")
}
