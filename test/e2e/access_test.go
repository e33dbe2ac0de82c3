package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestServiceKeyWritesToASiteThroughTheDataRoute(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		r.warm(t)
		request := r.request(t, http.MethodPut, "/_/backbeat/data/"+r.source.Name+"/direct", nil)
		request.Header.Set("X-Scal-Storage-Class", "east")
		request.Header.Set("X-Scal-Replication-Storage-Type", "aws_s3")
		sign(t, request, r.Credentials.ServiceAccessKey, r.Credentials.ServiceSecretKey, auth.UnsignedPayload)
		answer := send(request)
		require.Equal(t, http.StatusOK, answer.status, "%v", answer)
		id := r.east.bucket.Head(t, bucket.Version{Key: r.east.prefix + "direct"}).VersionId
		require.Equal(t, *id, answer.header.Get("X-Amz-Version-Id"))
		require.Equal(t, *id, answer.header.Get("X-Amz-Scal-Version-Id"))
	})
}

func TestSecretsReachNoLogTopicOrOutput(t *testing.T) {
	const wrongSecret = "a-secret-that-the-site-does-not-know"
	custom{settings: []string{"AFTERBEAT_LOG_LEVEL=trace"}, adjust: func(config *harness.Site) {
		if config.Name == "west" {
			config.SecretKey = wrongSecret
		}
	}}.scenario(t, func(t *testing.T, r *rig) {
		r.source.Replicate(t, bucket.Rule{Sites: "east,west,flat"})
		// Some stores and proxies quote what they were sent, or what they expected.
		r.flat.fail(proxy.Match{}, always, proxy.Answer(http.StatusForbidden, "Expected "+suite.destination.SecretKey))
		r.east.fail(proxy.Match{}, 1, proxy.Reset)
		version := r.put(t, "key")
		r.awaitStatus(t, r.east, schemas.Completed, version)
		r.awaitStatus(t, r.west, schemas.Failed, version)
		r.awaitStatus(t, r.flat, schemas.Failed, version)
		await(t, "all is published", func() bool { return len(r.events(t, schemas.TopicStatus)) == 3 })

		var shown string
		for _, topic := range []schemas.Topic{schemas.TopicReplication, schemas.TopicStatus, schemas.TopicFailed} {
			for _, record := range r.records(t, topic) {
				shown += record.Topic + string(record.Key) + string(record.Value) + "\n"
			}
		}
		for _, args := range [][]string{{"status"}, {"failed", "list"}, {"explain", r.url("key")}, {"config", "check"}} {
			result, err := r.CLI(args...).Run(t.Context())
			require.NoError(t, err)
			require.NotEmpty(t, result.Stdout, "%v: %s", args, result.Stderr)
			shown += result.Stdout + result.Stderr
		}
		require.NoError(t, r.Stop())
		log, err := r.Log()
		require.NoError(t, err)
		require.Contains(t, log, "SignatureDoesNotMatch")
		for _, secret := range []string{wrongSecret, suite.destination.SecretKey, r.Credentials.SecretKey, r.Credentials.ServiceSecretKey, r.Credentials.AdminToken} {
			require.NotContains(t, log+shown, secret)
		}
	})
}
