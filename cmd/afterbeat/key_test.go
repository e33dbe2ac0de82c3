package main

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

// statusOfGet returns the status of a GET, which is signed unless signer is nil.
func statusOfGet(t *testing.T, url string, signer *auth.Signer) int {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, url, nil)
	require.NoError(t, err)
	if signer != nil {
		require.NoError(t, signer.Sign(request, auth.UnsignedPayload, time.Now()))
	}
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	return response.StatusCode
}

func TestKeyWorksWithinItsLimitsUntilItIsDeleted(t *testing.T) {
	t.Parallel()
	var log stream
	options := servertest.Options(t)
	options.Log = zerolog.New(&log)
	s := servertest.Start(t, options)
	s.Bucket("private").Create(t)

	stdout, _ := on(t, s, "key", "create", "uploader", "--bucket", "videos", "--bucket", "photos").exits(t, exitDone)
	shown := regexp.MustCompile(`Access key +(\S+)\nSecret key +(\S+)\n`).FindStringSubmatch(stdout)
	require.NotNil(t, shown, stdout)
	endpoint := harness.Endpoint{URL: s.Addresses.S3URL(), AccessKey: shown[1], SecretKey: shown[2]}
	photos := bucket.Open(endpoint, "photos")
	photos.Create(t)
	photos.Put(t, "cat", bucket.Random(10))
	_, err := bucket.Open(endpoint, "private").TryPut(t.Context(), "cat", bucket.Random(10))
	require.ErrorContains(t, err, "AccessDenied")
	link, err := s3.NewPresignClient(photos.Client).PresignGetObject(t.Context(), &s3.GetObjectInput{Bucket: &photos.Name, Key: new("cat")})
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, statusOfGet(t, link.URL, nil))

	table, _ := on(t, s, "key", "list").exits(t, exitDone)
	require.Regexp(t, endpoint.AccessKey+` +uploader +\S+Z +read and write: photos, videos\n`, table)
	require.Equal(t, 2, strings.Count(table, "(built in)"))
	document, _ := on(t, s, "key", "list", "--json").exits(t, exitDone)
	_, swapped := on(t, s, "key", "delete", endpoint.SecretKey).exits(t, exitFailed)

	require.Equal(t, "uploader", jsonOf[schemas.Key](t, s, exitDone, "key", "delete", endpoint.AccessKey).Name)
	require.Equal(t, http.StatusForbidden, statusOfGet(t, link.URL, nil))
	_, err = photos.TryPut(t.Context(), "dog", bucket.Random(10))
	require.ErrorContains(t, err, "InvalidAccessKeyId")
	require.Len(t, jsonOf[schemas.KeyPage](t, s, exitDone, "key", "list").Keys, 2)

	require.Contains(t, log.String(), "an operator deleted a key")
	for _, secret := range []string{endpoint.SecretKey, s.Credentials.User.SecretKey.Reveal(), s.Credentials.Service.SecretKey.Reveal()} {
		require.NotContains(t, table+document+swapped+log.String(), secret)
	}
}

func TestOnlyALiveServiceKeyGetsPastTheBackbeatRoutesGuard(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, servertest.Options(t))
	service := jsonOf[schemas.CreatedKey](t, s, exitDone, "key", "create", "processors", "--service")
	reader := jsonOf[schemas.CreatedKey](t, s, exitDone, "key", "create", "auditor", "--read-only")
	require.True(t, reader.ReadOnly)
	get := func(key schemas.CreatedKey, path string) int {
		return statusOfGet(t, s.Addresses.S3URL()+path, auth.NewSigner(key.AccessKey, key.SecretKey, "us-east-1"))
	}
	const route = "/_/backbeat/sites"
	require.Equal(t, []int{200, 403}, []int{get(service, route), get(service, "/")})
	require.Equal(t, []int{403, 200}, []int{get(reader, route), get(reader, "/")})
	on(t, s, "key", "delete", service.AccessKey).exits(t, exitDone)
	require.Equal(t, http.StatusForbidden, get(service, route))

	_, stderr := on(t, s, "key", "delete", s.Credentials.User.AccessKey.Reveal()).exits(t, exitUsage)
	require.Contains(t, stderr, "a built-in key cannot be deleted")
	s.Bucket("photos").Create(t)
}

func TestKeyMistakesAreNamedWithoutAServer(t *testing.T) {
	requireWrongUsage(t, map[string]string{
		"key":                                 "create, delete, list",
		"key create":                          "create NAME",
		"key create a --bucket=":              "it is empty",
		"key create a --bucket photos,videos": "cannot be a bucket",
		"key create a --service --read-only":  "a service key cannot be limited",
		"key create \x1b[2J":                  "printable",
		"key delete":                          "delete ACCESS_KEY",
	})
}
