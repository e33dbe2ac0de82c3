package main

import (
	"io"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/certs/certstest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/queue/broker"
	"github.com/afterbeat/afterbeat/test/bucket"
)

const (
	serviceAccess = "service-access"
	serviceSecret = "service-secret"
)

func serviceKey() config.KeyPair {
	return config.KeyPair{AccessKey: config.NewSecret(serviceAccess), SecretKey: config.NewSecret(serviceSecret)}
}

func beginProcessor(t *testing.T, admin, kafka, gateways string, more ...string) *invocation {
	return begin(t, append([]string{
		"processor", "--admin-listen", admin, "--kafka-brokers", kafka, "--gateway-url", gateways,
		"--service-access-key", serviceAccess, "--service-secret-key", serviceSecret,
	}, more...)...)
}

func startBroker(t *testing.T, address string) {
	t.Helper()
	outside, err := broker.Start(t.TempDir(), address, zerolog.Nop())
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, outside.Close()) })
}

// awaitAnswer returns the body of a GET, once that has a status and holds every text.
func awaitAnswer(t *testing.T, url string, status int, texts ...string) (body string) {
	t.Helper()
	servertest.Eventually(t, func(c *assert.CollectT) {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
		require.NoError(c, err)
		response, err := http.DefaultClient.Do(request)
		require.NoError(c, err)
		defer response.Body.Close()
		answer, err := io.ReadAll(response.Body)
		require.NoError(c, err)
		body = string(answer)
		require.Equal(c, status, response.StatusCode, body)
		for _, text := range texts {
			require.Contains(c, body, text)
		}
	})
	return body
}

func TestProcessorThatStartsFirstNamesWhatIsMissingAndThenReplicatesOverTLS(t *testing.T) {
	work := t.TempDir()
	t.Chdir(work)
	files := certstest.New(t, "127.0.0.1")
	probes, kafka, gateway, nobody := servertest.Reserve(t), servertest.Reserve(t), servertest.Reserve(t), servertest.Reserve(t)
	processor := beginProcessor(t, probes, kafka, "https://"+nobody+",https://"+gateway, "--tls-ca", files.CA, "--redis-url", "redis://:hunter2@"+nobody)
	ready := "http://" + probes + "/readyz"
	awaitAnswer(t, ready, http.StatusServiceUnavailable, `"kafka"`, `"gateway"`)
	awaitAnswer(t, "http://"+probes+"/healthz", http.StatusOK)

	_, stderr := beginProcessor(t, probes, kafka, "https://"+gateway).exits(t, exitFailed)
	require.Contains(t, stderr, "choose another with --admin-listen")

	startBroker(t, kafka)
	require.NotContains(t, awaitAnswer(t, ready, http.StatusServiceUnavailable, `"missing":[{"name":"gateway"`), `"kafka"`)

	pair := servertest.StartPair(t, func(o *server.Options) {
		o.Settings.Listen, o.Settings.TLS, o.Settings.Credentials.Service = gateway, config.TLSFiles(files), serviceKey()
		// Its own processor finds no gateway, which leaves all the work to the other.
		o.Settings.KafkaBrokers, o.Settings.GatewayURLs = []string{kafka}, []string{"https://" + nobody}
	})
	written := pair.Photos.Put(t, "cat", bucket.Random(300<<10))
	on(t, pair.Source, "wait").exits(t, exitDone)
	require.Equal(t, written.Body, pair.Backup.Contents(t, "")[0].Body)

	readiness := awaitAnswer(t, ready, http.StatusOK, `"degraded":[{"name":"redis"`)
	metrics := awaitAnswer(t, "http://"+probes+"/metrics", http.StatusOK, `afterbeat_processor_partitions{site="backup"} 12`)
	require.Regexp(t, `afterbeat_processor_runs_total{outcome="done",site="backup"} [1-9]`, metrics)

	processor.interrupt()
	stdout, stderr := processor.exits(t, exitDone)
	for _, secret := range []string{"hunter2", serviceSecret} {
		require.NotContains(t, stdout+stderr+readiness, secret)
	}
	require.NoDirExists(t, filepath.Join(work, "afterbeat-data"))
}

func TestGatewayWithoutItsDatabaseSaysSoEverywhereAndStopsCleanly(t *testing.T) {
	folder, s3, admin := t.TempDir(), servertest.Reserve(t), servertest.Reserve(t)
	gateway := begin(t, "gateway", "--data-dir", folder, "--listen", s3, "--admin-listen", admin, "--admin-token", "token",
		"--database-url", "postgres://me:hunter2@"+servertest.Reserve(t)+"/afterbeat")

	readiness := awaitAnswer(t, "http://"+admin+"/readyz", http.StatusServiceUnavailable, `"metadata"`, "connection refused")
	awaitAnswer(t, "http://"+admin+"/healthz", http.StatusOK)
	awaitAnswer(t, "http://"+admin+"/metrics", http.StatusOK, "go_goroutines")
	awaitAnswer(t, "http://"+s3+"/photos/cat", http.StatusServiceUnavailable, "<Code>ServiceUnavailable</Code>")
	_, stderr := begin(t, "status", "--data-dir", folder).exits(t, exitFailed)
	require.Contains(t, stderr, "waiting for its database")

	gateway.interrupt()
	stdout, stderr := gateway.exits(t, exitDone)
	require.Contains(t, stderr, "cannot use PostgreSQL")
	require.Contains(t, stderr, `AFTERBEAT_SERVICE_SECRET_KEY","file"`, "it names the credentials that it made, and not the token that it was given")
	require.NotContains(t, stdout+stderr+readiness, "hunter2")
}

func TestURLThatCanNeverWorkEndsTheRoleWithoutShowingIt(t *testing.T) {
	nobody := servertest.Reserve(t)
	for setting, line := range map[string]string{
		"AFTERBEAT_DATABASE_URL": "populator --database-url postgres://me:hunter2@" + nobody + "/d?sslmode=wrong",
		"AFTERBEAT_REDIS_URL":    "processor --service-access-key a --service-secret-key b --redis-url redis://:hunter2@" + nobody + "/x --gateway-url http://" + nobody,
	} {
		_, stderr := begin(t, append(strings.Fields(line), "--kafka-brokers", nobody, "--admin-listen", servertest.FreePort)...).exits(t, exitUsage)
		require.Contains(t, stderr, setting+": ")
		require.NotContains(t, stderr, "hunter2")
	}
}

func TestGatewayCountsItsRequestsByOutcome(t *testing.T) {
	s := servertest.Start(t, servertest.Options(t))
	s.Bucket("photos").Create(t)
	awaitAnswer(t, s.Addresses.S3URL()+"/_/backbeat/data/photos/cat", http.StatusForbidden)
	awaitAnswer(t, s.Addresses.AdminURL()+"/metrics", http.StatusOK, "afterbeat_populator_leading 1\n",
		`afterbeat_gateway_requests_total{api="s3",outcome="ok"} 1`, `afterbeat_gateway_requests_total{api="s3",outcome="refused"} 0`,
		`afterbeat_gateway_requests_total{api="backbeat",outcome="refused"} 1`)
}
