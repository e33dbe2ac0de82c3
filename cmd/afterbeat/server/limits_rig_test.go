package server_test

import (
	"bufio"
	"crypto/md5"
	"crypto/tls"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/certs"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/test/harness"
)

// rawClient speaks to one listener, on a new connection for each request, and can stop in the middle of one.
type rawClient struct {
	t    *testing.T
	url  string
	ca   string
	sign func(*http.Request)
}

func signingClient(t *testing.T, s *servertest.Server, url string, key config.KeyPair) rawClient {
	signer := auth.NewSigner(key.AccessKey.Reveal(), key.SecretKey.Reveal(), "us-east-1")
	return rawClient{t: t, url: url, ca: s.Options.Settings.TLS.CA, sign: func(r *http.Request) {
		_ = signer.Sign(r, auth.UnsignedPayload, time.Now()) // a query past its limit goes unsigned
	}}
}

func rawS3(t *testing.T, s *servertest.Server) rawClient {
	return signingClient(t, s, s.Addresses.S3URL(), s.Credentials.User)
}

func rawBackbeat(t *testing.T, s *servertest.Server) rawClient {
	return signingClient(t, s, s.Addresses.S3URL()+"/_/backbeat", s.Credentials.Service)
}

func rawNode(t *testing.T, s *servertest.Server) rawClient {
	return signingClient(t, s, s.Node.URL+"/_/node/v1", s.Credentials.Service)
}

func rawAdmin(t *testing.T, s *servertest.Server) rawClient {
	return rawClient{t: t, url: s.Addresses.AdminURL(), ca: s.Options.Settings.TLS.CA, sign: func(r *http.Request) {
		r.Header.Set("Authorization", "Bearer "+s.Credentials.AdminToken.Reveal())
	}}
}

// rawCall is a request whose head has been sent.
type rawCall struct {
	net.Conn
	t       *testing.T
	answers *bufio.Reader
}

// open sends the head of a request, given as "METHOD /target", whose body has a size. Headers are "Name: value".
func (c rawClient) open(line string, size int64, headers ...string) rawCall {
	c.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(c.t.Context(), method, c.url+target, nil)
	require.NoError(c.t, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	c.sign(r)
	conn, err := net.Dial("tcp", r.Host)
	require.NoError(c.t, err)
	c.t.Cleanup(func() { conn.Close() })
	require.NoError(c.t, conn.SetDeadline(time.Now().Add(harness.Patience)))
	call := rawCall{Conn: conn, t: c.t}
	if r.URL.Scheme == "https" {
		trust, err := certs.Trusting(c.ca)
		require.NoError(c.t, err)
		trust.ServerName = r.URL.Hostname()
		call.Conn = tls.Client(conn, trust)
	}
	call.answers = bufio.NewReader(call.Conn)
	var head strings.Builder
	fmt.Fprintf(&head, "%s %s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n", method, r.URL.RequestURI(), r.Host, size)
	require.NoError(c.t, r.Header.Write(&head))
	_, err = io.WriteString(call, head.String()+"\r\n")
	require.NoError(c.t, err)
	return call
}

// say sends a text, and returns the status and the body of the answer that follows.
func (c rawCall) say(text string) (status int, body string) {
	c.t.Helper()
	_, err := io.WriteString(c, text)
	require.NoError(c.t, err)
	response, err := http.ReadResponse(c.answers, nil)
	require.NoError(c.t, err)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	require.NoError(c.t, err)
	return response.StatusCode, string(answer)
}

const waitForContinue = "Expect: 100-continue"

// hold returns a request that is being served, and whose body is awaited.
func (c rawClient) hold(line string, size int64, headers ...string) rawCall {
	c.t.Helper()
	call := c.open(line, size, append(headers, waitForContinue)...)
	status, body := call.say("")
	require.Equal(c.t, http.StatusContinue, status, body)
	return call
}

// refusedUnread returns the answer to a request that is refused before any of its body is sent.
func (c rawClient) refusedUnread(want int, line string, size int64, headers ...string) string {
	c.t.Helper()
	status, body := c.open(line, size, append(headers, waitForContinue)...).say("")
	require.Equal(c.t, want, status, body)
	return body
}

// do returns the body of an answer that must have a status.
func (c rawClient) do(want int, line, body string, headers ...string) string {
	c.t.Helper()
	call := c.open(line, int64(len(body)), append(headers, md5Header(body))...)
	defer call.Close()
	status, answer := call.say(body)
	require.Equal(c.t, want, status, "%.80s: %.400s", line, answer)
	return answer
}

func md5Header(body string) string {
	sum := md5.Sum([]byte(body))
	return "Content-MD5: " + base64.StdEncoding.EncodeToString(sum[:])
}

// padded returns a document with blanks after it.
func padded(document string, size int) string {
	return document + strings.Repeat(" ", size-len(document))
}

// awaitMetric returns once a series has a value.
func awaitMetric(t *testing.T, s *servertest.Server, series string, want int) {
	t.Helper()
	line := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + ` .*$`)
	servertest.Eventually(t, func(c *assert.CollectT) {
		require.Equal(c, fmt.Sprint(series, " ", want), line.FindString(rawAdmin(t, s).do(http.StatusOK, "GET /metrics", "")))
	})
}
