package main

import (
	"crypto/tls"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/certs"
	"github.com/afterbeat/afterbeat/internal/certs/certstest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/test/harness"
)

func startSecure(t *testing.T, files certstest.Files) *servertest.Server {
	options := servertest.Options(t)
	options.Settings.TLS, options.Settings.IdleTimeout = config.TLSFiles(files), time.Second
	return servertest.Start(t, options)
}

// shake offers HTTP/2 as well, as most clients do.
func shake(t *testing.T, address, ca string) (*tls.Conn, error) {
	trust, err := certs.Trusting(ca)
	require.NoError(t, err)
	trust.NextProtos = []string{"h2", "http/1.1"}
	conn, err := tls.Dial("tcp", address, trust)
	if err == nil {
		t.Cleanup(func() { _ = conn.Close() })
		err = conn.SetDeadline(time.Now().Add(harness.Patience))
	}
	return conn, err
}

func TestCLITrustsItsFoldersServerAndOtherwiseOnlyTheNamedAuthority(t *testing.T) {
	t.Parallel()
	files := certstest.New(t, "127.0.0.1")
	s := startSecure(t, files)
	on(t, s, "status").exits(t, exitDone)

	remote := []string{"status", "--admin-url", "https://" + s.Addresses.Admin, "--admin-token", s.Credentials.AdminToken.Reveal()}
	_, stderr := begin(t, remote...).exits(t, exitFailed)
	require.Contains(t, stderr, "unknown authority")
	begin(t, append(remote, "--tls-ca", files.CA)...).exits(t, exitDone)

	script, err := os.ReadFile(s.Dir.EnvPath())
	require.NoError(t, err)
	require.Contains(t, string(script), "AWS_ENDPOINT_URL=https://"+s.Addresses.S3+"\n")
	require.Contains(t, string(script), "AWS_CA_BUNDLE="+files.CA+"\n")
}

func TestCertificateForAnotherNameIsAnnouncedByItAndStillReachedAtItsAddress(t *testing.T) {
	t.Parallel()
	s := startSecure(t, certstest.New(t, "*.s3.invalid", "s3.invalid"))
	require.Equal(t, "https://"+strings.Replace(s.Addresses.S3, "127.0.0.1", "s3.invalid", 1), s.Addresses.S3URL())
	on(t, s, "status").exits(t, exitDone)
}

func TestRenewedCertificateIsServedOnceBothFilesHaveChanged(t *testing.T) {
	t.Parallel()
	files, renewed := certstest.New(t, "127.0.0.1"), certstest.New(t, "127.0.0.1", "localhost")
	s := startSecure(t, files)
	servedBy := func(ca string) {
		for _, address := range []string{s.Addresses.S3, s.Addresses.Admin} {
			_, err := shake(t, address, ca)
			require.NoError(t, err)
		}
	}
	require.NoError(t, os.Rename(renewed.Cert, files.Cert))
	servedBy(files.CA)
	require.NoError(t, os.Rename(renewed.Key, files.Key))
	servedBy(renewed.CA)
}

func TestUploadOverTLSIsAskedForItsBodyAndCutOffWhenThatStalls(t *testing.T) {
	t.Parallel()
	files := certstest.New(t, "127.0.0.1")
	s := startSecure(t, files)
	photos := s.Bucket("photos")
	photos.Create(t)
	signed, err := s3.NewPresignClient(photos.Client).PresignPutObject(t.Context(), &s3.PutObjectInput{Bucket: &photos.Name, Key: new("cat")})
	require.NoError(t, err)
	conn, err := shake(t, s.Addresses.S3, files.CA)
	require.NoError(t, err)
	require.Equal(t, "http/1.1", conn.ConnectionState().NegotiatedProtocol)

	_, err = io.WriteString(conn, "PUT "+strings.TrimPrefix(signed.URL, s.Addresses.S3URL())+" HTTP/1.1\r\nHost: "+s.Addresses.S3+
		"\r\nExpect: 100-continue\r\nContent-Length: 10\r\n\r\n")
	require.NoError(t, err)
	answer, err := io.ReadAll(conn)
	require.NoError(t, err)
	require.Regexp(t, "(?s)^HTTP/1.1 100 Continue.*<Code>RequestTimeout</Code>", string(answer))
}
