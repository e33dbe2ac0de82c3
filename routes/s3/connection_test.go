package s3_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
)

// wire is a connection on which a test says each thing by itself.
type wire struct {
	t *testing.T
	*net.TCPConn
	in *bufio.Reader
}

func (s *server) dial() wire {
	conn, err := net.DialTCP("tcp", nil, s.Listener.Addr().(*net.TCPAddr))
	require.NoError(s.t, err)
	s.t.Cleanup(func() { conn.Close() })
	require.NoError(s.t, conn.SetDeadline(time.Now().Add(patience)))
	return wire{t: s.t, TCPConn: conn, in: bufio.NewReader(conn)}
}

func (w wire) say(text string) {
	w.t.Helper()
	_, err := io.WriteString(w, text)
	require.NoError(w.t, err)
}

func (w wire) sendHead(r *http.Request) {
	var head strings.Builder
	fmt.Fprintf(&head, "%s %s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\n", r.Method, r.URL.RequestURI(), r.Host, r.ContentLength)
	require.NoError(w.t, r.Header.Write(&head))
	w.say(head.String() + "\r\n")
}

// rawHead returns the status line and the headers of the next answer, as they are spelled.
func (w wire) rawHead() (lines []string) {
	w.t.Helper()
	for {
		line, err := w.in.ReadString('\n')
		require.NoError(w.t, err)
		if line == "\r\n" {
			return lines
		}
		lines = append(lines, strings.TrimSuffix(line, "\r\n"))
	}
}

// rest returns what arrives until the server hangs up.
func (w wire) rest() string {
	w.t.Helper()
	rest, err := io.ReadAll(w.in)
	require.NoError(w.t, err)
	return string(rest)
}

const expect = "Expect: 100-continue"

func TestContinueComesFirstEvenForAnEmptyBody(t *testing.T) {
	s := start(t)
	wire := s.dial()
	for _, body := range []string{"", "x", ""} {
		wire.sendHead(s.request(accessKey, "PUT", "/photos/k", body, expect))
		require.Equal(t, []string{"HTTP/1.1 100 Continue"}, wire.rawHead())
		wire.say(body)
		require.Equal(t, "HTTP/1.1 200 OK", wire.rawHead()[0])
	}
}

func TestRefusalComesInPlaceOfContinue(t *testing.T) {
	s := start(t)
	s.put("k", "x")
	for status, r := range map[string]*http.Request{
		"403": s.request("stranger", "PUT", "/photos/k", "body", expect),
		"404": s.request(accessKey, "PUT", "/absent/k", "body", expect),
		"412": s.request(accessKey, "PUT", "/photos/k", "body", expect, "If-None-Match: *"),
		"501": s.request(accessKey, "PUT", "/photos/k", "body", expect, "x-amz-acl: public-read"),
	} {
		wire := s.dial()
		wire.sendHead(r)
		head := wire.rawHead()
		require.Contains(t, head[0], status)
		require.Contains(t, head, "Connection: close") // or the body and the next request could be confused
	}
}

func TestClientThatSendsAllBeforeItListensHearsTheRefusal(t *testing.T) {
	s := start(t)
	body := strings.Repeat("x", 8<<20)
	wire := s.dial()
	wire.sendHead(s.request(accessKey, "PUT", "/absent/k", body))
	wire.say(body)
	require.Equal(t, "HTTP/1.1 404 Not Found", wire.rawHead()[0])
}

func TestStalledSenderIsCutOff(t *testing.T) {
	s := startWith(t, setup{idle: 300 * time.Millisecond})
	for key, code := range map[string]string{accessKey: "RequestTimeout", "stranger": "InvalidAccessKeyId"} {
		wire := s.dial()
		wire.sendHead(s.request(key, "PUT", "/photos/k", "whole"))
		wire.say("who")
		require.Contains(t, wire.rest(), "<Code>"+code+"</Code>")
	}
	require.Equal(t, http.StatusNotFound, s.do("HEAD /photos/k", "").status)
}

func TestBrokenOffBodyStoresNothing(t *testing.T) {
	s := start(t)
	wire := s.dial()
	wire.sendHead(s.request(accessKey, "PUT", "/photos/k", noise(100_000), "X-Amz-Content-Sha256: UNSIGNED-PAYLOAD"))
	wire.say(noise(99_999))
	require.NoError(t, wire.CloseWrite())
	require.Contains(t, wire.rest(), "<Code>IncompleteBody</Code>")
	require.Equal(t, http.StatusNotFound, s.do("HEAD /photos/k", "").status)
}

func TestSlowSenderMayTakeLongerThanTheIdleTimeout(t *testing.T) {
	const idle = time.Second
	s := startWith(t, setup{idle: idle})
	body := strings.Repeat("x", 30)
	wire := s.dial()
	wire.sendHead(s.request(accessKey, "PUT", "/photos/k", body))
	pace := time.NewTicker(idle / 20)
	defer pace.Stop()
	for range body {
		<-pace.C
		wire.say("x")
	}
	require.Equal(t, "HTTP/1.1 200 OK", wire.rawHead()[0])
}

func TestStalledReceiverIsCutOff(t *testing.T) {
	s := startWith(t, setup{idle: 300 * time.Millisecond})
	s.store("k", strings.Repeat("x", 16<<20)) // more than the sockets' buffers hold
	wire := s.dial()
	wire.sendHead(s.request(accessKey, "GET", "/photos/k", ""))
	require.Eventually(t, func() bool { return strings.Contains(s.log.String(), "did not take the object") }, patience, 10*time.Millisecond)
	require.Less(t, len(wire.rest()), 16<<20)
	require.NotContains(t, s.log.String(), `"level":"error"`)
}

func TestDamagedBytesNeverMakeACompleteAnswer(t *testing.T) {
	s := start(t)
	body := noise(600_000)
	s.put("k", body)
	files, err := filepath.Glob(filepath.Join(s.blobDir, "*", "*"))
	require.NoError(t, err)
	require.Len(t, files, 1)
	damaged := []byte(body)
	damaged[599_999] ^= 1
	require.NoError(t, os.Chmod(files[0], 0o600))
	require.NoError(t, os.WriteFile(files[0], damaged, 0o600))

	response, err := s.Client().Do(s.request(accessKey, "GET", "/photos/k", ""))
	require.NoError(t, err)
	defer response.Body.Close()
	got, err := io.ReadAll(response.Body)
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	require.True(t, strings.HasPrefix(body, string(got)))
	require.Regexp(t, `"level":"error".*fails its checksum.*`+response.Header.Get("x-amz-request-id"), s.log.String())

	// Damage in the first block shows before the answer has begun.
	early := s.do("GET /photos/k", "", "Range: bytes=599000-")
	require.Equal(t, "InternalError", early.Code)
	require.Empty(t, early.header.Get("ETag"))
	require.NotContains(t, early.body, filepath.Base(files[0]))
	require.Regexp(t, `"level":"error".*`+filepath.Base(files[0])+`.*`+early.RequestID, s.log.String())
}

type fullDisk struct{ backend.Store }

func (fullDisk) Write(context.Context, string, io.Reader, int64) error {
	return &os.PathError{Op: "write", Path: "/private/path", Err: syscall.ENOSPC}
}

func TestFullDiskIsToldWithoutItsPath(t *testing.T) {
	s := startWith(t, setup{faults: func(store backend.Store) backend.Store { return fullDisk{store} }})
	got := s.do("PUT /photos/k", noise(100_000))
	require.Equal(t, http.StatusInsufficientStorage, got.status)
	require.NotContains(t, got.body, "/private/path")
	require.Contains(t, s.log.String(), "/private/path")
	require.Equal(t, http.StatusNotFound, s.do("HEAD /photos/k", "").status)
}
