package server_test

import (
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/certs/certstest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

func nodeHeaders(request string) []string {
	return []string{"X-Scal-Node: n1", "X-Scal-Request: " + base64.StdEncoding.EncodeToString([]byte(request))}
}

const blobRequest = `{"name":"0123456789abcdef0123456789abcdef"}`

func TestS3ClientsAtTheirLimitStarveNeitherReplicationNorProbes(t *testing.T) {
	t.Parallel()
	address := servertest.Reserve(t)
	pair := servertest.StartPair(t, func(o *server.Options) {
		o.Settings.Listen, o.Settings.GatewayURLs = address, []string{"http://" + address}
		o.Settings.MaxConnections, o.Settings.IdleTimeout = 3, harness.Patience
	})
	s3, admin := rawS3(t, pair.Source), rawAdmin(t, pair.Source)
	admin.do(http.StatusOK, "POST /api/v1/sites/backup/pause", "")
	written := pair.Photos.Put(t, "cat", bucket.Random(100<<10))
	var held []rawCall
	for range 3 {
		held = append(held, s3.hold("PUT /photos/held", 1))
	}

	require.Regexp(t, "<Code>SlowDown</Code>.*limit of 3 connections", s3.refusedUnread(http.StatusServiceUnavailable, "PUT /photos/refused", 1))
	s3.do(http.StatusServiceUnavailable, "PUT /photos/refused", strings.Repeat("x", 1<<20))
	s3.do(http.StatusServiceUnavailable, "DELETE /photos/cat", "")
	awaitMetric(t, pair.Source, `afterbeat_slow_downs_total{api="s3"}`, 3)
	awaitMissing(t, pair.Source)
	admin.do(http.StatusOK, "POST /api/v1/sites/backup/resume", "")
	pair.Source.Await(t, servertest.Settled)
	require.Equal(t, written.Body, pair.Backup.Contents(t, "")[0].Body)

	for _, call := range held {
		status, body := call.say("x")
		require.Equal(t, http.StatusOK, status, body)
	}
	s3.do(http.StatusNotFound, "GET /photos/refused", "")
	require.Equal(t, string(written.Body), s3.do(http.StatusOK, "GET /photos/cat", ""))
}

func TestEveryOtherAPIAnswersSlowDownAtItsLimitAndStillAnswersItsProbe(t *testing.T) {
	t.Parallel()
	options, nodeOptions := servertest.Options(t), servertest.NodeOptions(t, "n1", "")
	options.Settings.MaxConnections, nodeOptions.Settings.MaxConnections = 1, 1
	options.Settings.IdleTimeout, nodeOptions.Settings.IdleTimeout = harness.Patience, harness.Patience
	s, node := servertest.Start(t, options), servertest.Start(t, nodeOptions)
	for _, api := range []struct {
		client      rawClient
		most        int
		line, probe string
	}{
		{rawBackbeat(t, s), 2, "PUT /metadata/photos/cat", "GET /sites"},
		{rawAdmin(t, s), 64, "POST /api/v1/jobs", "GET /healthz"},
		{rawNode(t, node), 2, "POST /write", "POST /ping"},
	} {
		headers := nodeHeaders(blobRequest)
		for i := range api.most {
			api.client.hold(api.line, 1, nodeHeaders(fmt.Sprintf(`{"name":"%032x"}`, i))...)
		}
		require.Regexp(t, "SlowDown.*connections", api.client.refusedUnread(http.StatusServiceUnavailable, api.line, 1, headers...))
		api.client.do(http.StatusOK, api.probe, "", headers...)
	}
}

func TestStrangersWhoStallTheMetricsLeaveTheAdminAPIServing(t *testing.T) {
	t.Parallel()
	admin := rawAdmin(t, servertest.Start(t, servertest.Options(t)))
	stranger := admin
	stranger.sign = func(*http.Request) {}
	for range 64 {
		stranger.open("GET /metrics", 1)
	}
	servertest.Eventually(t, func(c *assert.CollectT) {
		stranger.open("GET /metrics", 1) // in place of one that the last look has kept out
		look := stranger.open("GET /metrics", 0)
		defer look.Close()
		status, _ := look.say("")
		require.Equal(c, http.StatusServiceUnavailable, status)
	})
	admin.do(http.StatusOK, "GET /api/v1/overview", "")
}

func TestIdleConnectionsMakeRoomAndServedOnesStay(t *testing.T) {
	t.Parallel()
	options := servertest.Options(t)
	options.Settings.MaxConnections, options.Settings.IdleTimeout = 2, harness.Patience
	options.Settings.TLS = config.TLSFiles(certstest.New(t, "127.0.0.1"))
	s := servertest.Start(t, options)
	s3 := rawS3(t, s)
	s3.do(http.StatusOK, "PUT /photos", "")
	served, idle := s3.hold("PUT /photos/cat", 1), s3.open("GET /", 0)
	status, _ := idle.say("")
	require.Equal(t, http.StatusOK, status)
	for range 3*2 + 64 {
		silent, err := net.Dial("tcp", s.Addresses.S3)
		require.NoError(t, err)
		defer silent.Close()
	}

	s3.do(http.StatusOK, "GET /", "")

	require.NoError(t, idle.SetDeadline(time.Now().Add(time.Minute))) // which is less than the keep-alive
	_, err := idle.answers.ReadByte()
	require.ErrorIs(t, err, io.EOF)
	status, body := served.say("x")
	require.Equal(t, http.StatusOK, status, body)
}

func TestClientsThatAreNeverIdleKeepNoOtherOut(t *testing.T) {
	t.Parallel()
	options := servertest.Options(t)
	options.Settings.MaxConnections = 1
	s := servertest.Start(t, options)
	ctx, stop := context.WithCancel(t.Context())
	var asking sync.WaitGroup
	defer asking.Wait()
	defer stop()
	for range 3 + 64 {
		call := rawS3(t, s).open("HEAD /", 0)
		asking.Go(func() {
			defer call.Close()
			for pace := time.Tick(100 * time.Millisecond); ctx.Err() == nil; <-pace {
				response, err := http.ReadResponse(call.answers, &http.Request{Method: http.MethodHead})
				if err != nil || response.Body.Close() != nil || response.Close {
					return
				}
				_, _ = io.WriteString(call, "HEAD / HTTP/1.1\r\nHost: h\r\n\r\n") // the next read fails too
			}
		})
	}
	require.Contains(t, rawS3(t, s).do(http.StatusOK, "GET /", ""), "ListAllMyBucketsResult")
}

func TestLargeDocumentsShareTheirMemoryAndSmallOnesNeedNone(t *testing.T) {
	t.Parallel()
	options := servertest.Options(t)
	options.Settings.IdleTimeout = harness.Patience
	s := servertest.Start(t, options)
	s3, backbeat := rawS3(t, s), rawBackbeat(t, s)
	s3.do(http.StatusOK, "PUT /photos", "")
	for i := range 60 { // a listing shows each of these in 5 KB
		s3.do(http.StatusOK, "PUT /photos/"+strings.Repeat("%22", 1024-i), "")
	}
	const deletes, own = "POST /photos?delete", 256 << 10
	small := padded("<Delete><Object><Key>k</Key></Object></Delete>", own)
	held := []rawCall{s3.hold(deletes, 2<<20+own, md5Header(""))}
	for range 8 {
		held = append(held, s3.hold(deletes, 8<<20, md5Header("")))
	}

	require.Regexp(t, "SlowDown.*64 MiB", s3.do(http.StatusServiceUnavailable, deletes, small+" "))
	require.Regexp(t, "SlowDown.*64 MiB", s3.do(http.StatusServiceUnavailable, "GET /photos", ""))
	s3.do(http.StatusOK, deletes, small)
	s3.do(http.StatusOK, "PUT /photos/large", strings.Repeat("x", 1<<20))
	for range 17 {
		backbeat.hold("PUT /metadata/photos/cat", 4<<20)
	}
	require.Regexp(t, "SlowDown.*64 MiB", backbeat.refusedUnread(http.StatusServiceUnavailable, "PUT /metadata/photos/cat", 4<<20))

	require.NoError(t, held[0].Close())
	awaitMetric(t, s, `afterbeat_served_connections{api="s3"}`, 8)
	s3.do(http.StatusOK, deletes, small+" ")
	require.Greater(t, len(s3.do(http.StatusOK, "GET /photos", "")), own)
}

func TestCallersOfTheBackbeatRoutesAndOfANodeAreCutOffWhenTheyStall(t *testing.T) {
	t.Parallel()
	const size = 16 << 20 // more than the sockets' buffers hold
	pair, node := servertest.StartPair(t), servertest.Start(t, servertest.NodeOptions(t, "n1", ""))
	rawAdmin(t, pair.Source).do(http.StatusOK, "POST /api/v1/sites/backup/pause", "")
	version := pair.Photos.Put(t, "cat", bucket.Random(size))
	rawNode(t, node).do(http.StatusOK, "POST /write", string(version.Body), nodeHeaders(blobRequest)...)
	impatient := func(s *servertest.Server, idle time.Duration) *servertest.Server {
		require.NoError(t, s.Close())
		s.Options.Settings.IdleTimeout = idle
		return servertest.Start(t, s.Options)
	}
	gateway, node := impatient(pair.Source, 5*time.Millisecond), impatient(node, 300*time.Millisecond)

	for api, c := range map[string]struct {
		server      *servertest.Server
		client      rawClient
		write, read string
	}{
		"backbeat": {gateway, rawBackbeat(t, gateway), "PUT /metadata/photos/cat", "GET /data/photos/cat?versionId=" + version.ID},
		"node":     {node, rawNode(t, node), "POST /write", "POST /read"},
	} {
		sending := c.client.hold(c.write, 2, nodeHeaders(`{"name":"00000000000000000000000000000001"}`)...)
		reading := c.client.open(c.read, 0, append(nodeHeaders(`{"name":"0123456789abcdef0123456789abcdef","length":16777216}`), "X-Scal-Storage-Class: backup")...)
		first, err := reading.answers.ReadString('\n')
		require.NoError(t, err)
		require.Contains(t, first, "200 OK")

		awaitMetric(t, c.server, `afterbeat_served_connections{api="`+api+`"}`, 0)
		got, err := io.Copy(io.Discard, reading.answers)
		require.NoError(t, err)
		require.Less(t, got, int64(size))
		_, err = io.Copy(io.Discard, sending.answers)
		require.NoError(t, err, "the server must end the connection")
	}
}
