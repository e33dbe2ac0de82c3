// Package idle owns the HTTP transport of the backends. A request has no deadline, since a body may
// be of any size: it fails when it makes no progress.
package idle

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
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

	// SmallBody is the most that is sent from memory.
	SmallBody = 128 << 10
)

// Transport is a pool of HTTP/1 connections. It uses no proxy and decompresses nothing.
//
// net/http repeats a request that may have arrived only if it is a GET or HEAD, or has an
// Idempotency-Key header.
type Transport struct {
	pool  *http.Transport
	limit time.Duration
}

// NewTransport returns a transport whose requests fail with a *StallError after limit, which must be
// positive, without progress. It trusts roots, or the system's authorities if that is nil.
func NewTransport(limit time.Duration, roots *x509.CertPool) *Transport {
	dialer := &net.Dialer{
		Timeout:         connectTimeout,
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: keepAlive, Interval: keepAlive},
	}
	// With HTTP/1 a request has a socket to itself, so the socket's progress is the request's.
	var protocols http.Protocols
	protocols.SetHTTP1(true)
	return &Transport{limit: limit, pool: &http.Transport{
		DialContext:           dialer.DialContext,
		Protocols:             &protocols,
		TLSClientConfig:       &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:   2 * connectTimeout,
		ExpectContinueTimeout: min(time.Second, limit/2),
		MaxIdleConnsPerHost:   poolSize,
		IdleConnTimeout:       poolTimeout,
		DisableCompression:    true,
		WriteBufferSize:       16 << 10,
	}}
}

// WithLimit returns a transport with the same connections and another limit.
func (t *Transport) WithLimit(limit time.Duration) *Transport {
	return &Transport{pool: t.pool, limit: limit}
}

// CloseIdleConnections releases the connections that no request is using.
func (t *Transport) CloseIdleConnections() { t.pool.CloseIdleConnections() }

// RoundTrip implements http.RoundTripper. The reply's body is watched too, while it is being read,
// and must be closed. With "Expect: 100-continue", a body is never sent after a refusal.
func (t *Transport) RoundTrip(request *http.Request) (*http.Response, error) {
	body, inMemory := request.Body, request.Body == nil || request.Body == http.NoBody
	if !inMemory && request.ContentLength > 0 && request.ContentLength <= SmallBody {
		var err error
		if body, err = preload(body, request.ContentLength); err != nil {
			return nil, err
		}
		inMemory = true
	}
	ctx, watchdog := watch(request.Context(), t.limit)
	request = request.WithContext(ctx)
	request.Body = body
	if !inMemory {
		request.Body = watchdog.upload(body)
	}
	if body != nil && request.Header.Get("Expect") == "100-continue" {
		request = askFirst(request)
	}
	response, err := t.pool.RoundTrip(request)
	if err != nil || response.Body == http.NoBody {
		watchdog.stop()
		return response, err
	}
	response.Body = watchdog.download(response.Body)
	return response, nil
}

// preload moves a small body into memory. net/http then sends it in one write with the headers.
func preload(body io.ReadCloser, size int64) (io.ReadCloser, error) {
	defer body.Close()
	// Reading to the end lets a body report an error there, and net/http notice a wrong length.
	buffer := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
	_, err := buffer.ReadFrom(io.LimitReader(body, size+1))
	return io.NopCloser(buffer), err
}
