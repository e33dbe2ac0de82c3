package proxy

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"time"
)

// Fault handles a request in the server's place. It may pass it on with forward.
type Fault func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc)

// Then gives what f passes on to another fault, in place of the server.
func (f Fault) Then(next Fault) Fault {
	return func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		f(w, r, func(w http.ResponseWriter, r *http.Request) { next(w, r, forward) })
	}
}

func pass(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) { forward(w, r) }

// Reset resets the connection. The server sees nothing.
func Reset(w http.ResponseWriter, _ *http.Request, _ http.HandlerFunc) { reset(w) }

func reset(w http.ResponseWriter) {
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	_ = conn.(*net.TCPConn).SetLinger(0)
	conn.Close()
}

// LoseReply lets the server carry the request out, and then resets the connection.
func LoseReply(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
	forward(httptest.NewRecorder(), r)
	reset(w)
}

// Answer answers with an S3 error. The server sees nothing.
func Answer(status int, code string) Fault {
	return func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		if r.Header.Get("Expect") == "" {
			_, _ = io.Copy(io.Discard, r.Body)
		}
		w.Header().Set("Content-Type", "application/xml")
		w.WriteHeader(status)
		fmt.Fprintf(w, "<Error><Code>%s</Code><Message>Injected by the proxy.</Message></Error>", code)
	}
}

// Refuse denies access.
func Refuse(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
	Answer(http.StatusForbidden, "AccessDenied")(w, r, forward)
}

// Corrupt flips a bit of the body on its way.
func Corrupt(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
	body := takeBody(r)
	body[len(body)/2] ^= 1
	forward(w, r)
}

// CorruptReply flips a bit of the answer's body on its way.
func CorruptReply(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
	answer := httptest.NewRecorder()
	forward(answer, r)
	body := answer.Body.Bytes()
	body[len(body)/2] ^= 1
	maps.Copy(w.Header(), answer.Header())
	w.WriteHeader(answer.Code)
	_, _ = w.Write(body)
}

// CutBody takes so many bytes of the body, and then resets the connection. The server sees nothing.
func CutBody(after int64) Fault {
	return func(w http.ResponseWriter, r *http.Request, _ http.HandlerFunc) {
		_, _ = io.CopyN(io.Discard, r.Body, after)
		reset(w)
	}
}

// CutReply ends the connection after so many bytes of the answer's body.
func CutReply(after int) Fault {
	return func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		answer := httptest.NewRecorder()
		forward(answer, r)
		maps.Copy(w.Header(), answer.Header())
		w.WriteHeader(answer.Code)
		_, _ = w.Write(answer.Body.Next(after))
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	}
}

// takeBody reads the whole body, and leaves the request with the returned bytes in its place.
func takeBody(r *http.Request) []byte {
	body, err := io.ReadAll(r.Body)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	return body
}

// Delay forwards a request after a wait.
func Delay(wait time.Duration) Fault {
	return func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		sleep(r.Context(), wait)
		forward(w, r)
	}
}

// Throttle takes each request's body at no more than the given rate.
func Throttle(bytesPerSecond int) Fault {
	return func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		r.Body = &slowBody{ReadCloser: r.Body, ctx: r.Context(), rate: bytesPerSecond}
		forward(w, r)
	}
}

type slowBody struct {
	io.ReadCloser
	ctx  context.Context
	rate int
}

func (b *slowBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	sleep(b.ctx, time.Duration(n)*time.Second/time.Duration(b.rate))
	return n, err
}

func sleep(ctx context.Context, wait time.Duration) {
	select {
	case <-time.After(wait):
	case <-ctx.Done():
	}
}

// Gate keeps requests until it is opened. Its methods Hold and Strand are faults.
type Gate struct {
	arrived atomic.Int64
	opened  chan struct{}
	once    sync.Once
}

// NewGate returns a closed gate.
func NewGate() *Gate { return &Gate{opened: make(chan struct{})} }

// Arrived returns how many requests have come to the gate, each with its whole body.
func (g *Gate) Arrived() int { return int(g.arrived.Load()) }

// Open lets all requests go on, those to come included.
func (g *Gate) Open() { g.once.Do(func() { close(g.opened) }) }

// Hold leaves the sender waiting.
func (g *Gate) Hold(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
	takeBody(r)
	g.wait(r.Context())
	forward(w, r)
}

// Strand resets the sender's connection at once, and still delivers the request later.
func (g *Gate) Strand(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
	takeBody(r)
	reset(w)
	g.wait(r.Context())
	forward(httptest.NewRecorder(), r)
}

func (g *Gate) wait(ctx context.Context) {
	g.arrived.Add(1)
	select {
	case <-g.opened:
	case <-ctx.Done():
	}
}
