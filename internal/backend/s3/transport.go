package s3

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

const (
	connectTimeout = 5 * time.Second
	// keepAlive bounds how long a connection that waits for a reply outlives a restart of the site.
	keepAlive = 5 * time.Second
	poolSize  = 256
	// poolTimeout is short so that we close an idle connection before the site does: a write that
	// meets such a close has an unknown outcome.
	poolTimeout = 15 * time.Second

	// smallBody is the most that is sent from memory, without asking the site first.
	smallBody = 128 << 10
	// maxReply is ample for a listing of 1,000 long keys.
	maxReply = 16 << 20
)

// transport sends each of the SDK's requests once, and follows no redirect. It returns only whole
// replies that are S3's and a success: any other is a *rejection.
//
// net/http repeats a request that may have arrived only if it is a GET or HEAD, or has an
// Idempotency-Key header, which none of ours has.
type transport struct {
	pool *http.Transport
	idle time.Duration
}

func newTransport(idle time.Duration) transport {
	dialer := &net.Dialer{
		Timeout:         connectTimeout,
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: keepAlive, Interval: keepAlive},
	}
	// With HTTP/1 a request has a socket to itself, so the socket's progress is the request's.
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	return transport{idle: idle, pool: &http.Transport{
		DialContext:           dialer.DialContext,
		Protocols:             &protocols,
		TLSHandshakeTimeout:   2 * connectTimeout,
		ExpectContinueTimeout: min(time.Second, idle/2),
		MaxIdleConnsPerHost:   poolSize,
		IdleConnTimeout:       poolTimeout,
		DisableCompression:    true,
		WriteBufferSize:       16 << 10,
	}}
}

// Do implements the SDK's HTTPClient. The request is signed, so the headers set here are not.
func (t transport) Do(request *http.Request) (*http.Response, error) {
	request.Header.Set("User-Agent", "afterbeat")
	request.Header.Set("Accept-Encoding", "identity")
	if err := preload(request); err != nil {
		return nil, err
	}
	ctx, watchdog := watch(request.Context(), t.idle)
	defer watchdog.stop()
	request = request.WithContext(ctx)
	if request.ContentLength > smallBody {
		request.Body = watchdog.upload(request.Body)
		request = askFirst(request)
	}

	response, err := t.pool.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	body, err := readReply(response, watchdog)
	if err != nil {
		return nil, err
	}
	if err := inspect(request.Method, response, body); err != nil {
		return nil, err
	}
	response.Body = io.NopCloser(bytes.NewReader(body))
	return response, nil
}

// preload moves a small body into memory. net/http then sends it in one write with the headers.
func preload(request *http.Request) error {
	if request.ContentLength <= 0 || request.ContentLength > smallBody {
		return nil
	}
	body := make([]byte, request.ContentLength)
	if _, err := io.ReadFull(request.Body, body); err != nil {
		return err
	}
	request.Body = io.NopCloser(bytes.NewReader(body))
	return nil
}

func readReply(response *http.Response, watchdog *watchdog) ([]byte, error) {
	defer response.Body.Close()
	if response.Body == http.NoBody {
		return nil, nil
	}
	body, err := io.ReadAll(io.LimitReader(watchdog.download(response.Body), maxReply+1))
	if len(body) > maxReply {
		return nil, fmt.Errorf("the reply is longer than %d bytes", maxReply)
	}
	return legalXML(body), err
}
