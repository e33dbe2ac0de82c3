package s3_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/minio/minio-go/v7/pkg/signer"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/routes/s3"
)

// presignV2 returns a request for "METHOD /target" whose URL minio-go has signed. With a host, that names the bucket.
func (s *server) presignV2(key, line, body, host string) *http.Request {
	s.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(s.ctx, method, s.URL+target, strings.NewReader(body))
	require.NoError(s.t, err)
	if host != "" {
		r.Host = host
	}
	r = signer.PreSignV2(*r, key, secretKey, 3600, host != "")
	r.Header.Del("Expires")
	return r
}

func TestVersion2URLHasTheRightsOfItsKey(t *testing.T) {
	s := startWith(t, setup{keys: auth.StaticKeys{limited("elsewhere", "other"), {AccessKey: "reader", SecretKey: secretKey, ReadOnly: true}}})
	require.Equal(t, http.StatusOK, s.send(s.presignV2(accessKey, "PUT /photos/a%20b%2Bc", "x", "")).status)
	for _, key := range []string{"elsewhere", "reader", "service"} {
		require.Equal(t, "AccessDenied", s.send(s.presignV2(key, "PUT /photos/a%20b%2Bc", "y", "")).Code, key)
	}
	require.Equal(t, "x", s.get("a b+c"))

	hosted := s.presignV2("reader", "GET /a%20b%2Bc", "", "photos.test")
	require.Equal(t, "x", s.send(hosted).body)
	hosted.Host = "other.test"
	require.Equal(t, "SignatureDoesNotMatch", s.send(hosted).Code)
}

func TestNoParameterTurnsAVersion2URLIntoAnotherOperation(t *testing.T) {
	s := start(t)
	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	old := s.put("k", "old")
	s.put("k", "new")
	before := s.ok("GET /photos?versions", "").body
	for _, line := range []string{"GET /photos/k", "PUT /photos/k", "DELETE /photos/k", "POST /photos/k?uploads", "GET /photos?location"} {
		for _, parameter := range append(s3.ParameterNames(), "x-amz-copy-source") {
			r := s.presignV2(accessKey, line, "", "")
			r.URL.RawQuery += "&" + parameter + "=" + old
			require.GreaterOrEqual(t, s.send(r).status, http.StatusBadRequest, "%s with %s", line, parameter)
		}
	}
	require.Equal(t, before, s.ok("GET /photos?versions", "").body)
}
