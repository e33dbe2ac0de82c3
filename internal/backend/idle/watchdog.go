package idle

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http/httptrace"
	"sync"
	"time"
)

const (
	checksPerLimit = 4
	// maxGrace bounds, in idle limits, the extra wait for the reply to a slow upload.
	maxGrace = 3
)

// StallError is the failure of a request that made no progress.
type StallError struct {
	silence time.Duration
	// inSource means that the request was waiting for its own body, and not for the site.
	inSource bool
}

func (s *StallError) Error() string {
	if s.inSource {
		return fmt.Sprintf("the source gave no bytes for %s", s.silence)
	}
	return fmt.Sprintf("the site neither took nor sent a byte for %s", s.silence)
}

// watchdog cancels a request that makes no progress. Progress is a byte taken from the request's
// body, acknowledged by the site, or read from the reply. The second matters on a slow link, where
// the kernel takes megabytes at once and then needs minutes to send them.
type watchdog struct {
	limit  time.Duration
	cancel context.CancelCauseFunc

	mu       sync.Mutex
	timer    *time.Timer // nil once stopped
	conn     net.Conn
	queued   int // unacknowledged bytes at the last check
	began    time.Time
	moved    time.Time
	inSource bool
	uploaded bool
	// unread means that the reply is there, and the caller is not asking for more of it.
	unread bool
}

// watch returns the context for one request, which a *StallError may cancel. The caller must call stop.
func watch(ctx context.Context, limit time.Duration) (context.Context, *watchdog) {
	ctx, cancel := context.WithCancelCause(ctx)
	now := time.Now()
	w := &watchdog{limit: limit, cancel: cancel, began: now, moved: now}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.timer = time.AfterFunc(limit/checksPerLimit, w.check)
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: w.connected}), w
}

func (w *watchdog) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer != nil {
		w.timer.Stop()
		w.timer = nil
	}
	w.cancel(nil)
}

func (w *watchdog) connected(info httptrace.GotConnInfo) {
	conn := info.Conn
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	w.progress(func() { w.conn = conn })
}

// progress notes that the request moved, and applies a change of state under the lock.
func (w *watchdog) progress(change func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.moved = time.Now()
	change()
}

func (w *watchdog) check() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer == nil {
		return
	}
	if queued := unacknowledged(w.conn); queued != w.queued {
		w.queued, w.moved = queued, time.Now()
	}
	allowed := w.limit
	if w.uploaded {
		// The end of the body may still sit in buffers on the far side, where we see no progress.
		// The slower the site took the rest, the longer it needs for that.
		allowed += min(w.moved.Sub(w.began), maxGrace*w.limit)
	}
	if !w.unread && time.Since(w.moved) >= allowed {
		w.cancel(&StallError{silence: allowed.Round(time.Millisecond), inSource: w.inSource})
		return
	}
	w.timer.Reset(w.limit / checksPerLimit)
}

// upload counts reads of a request's body as progress.
func (w *watchdog) upload(body io.ReadCloser) io.ReadCloser {
	return readCloser{Closer: body, Reader: readFunc(func(p []byte) (int, error) {
		w.progress(func() { w.inSource = true })
		n, err := body.Read(p)
		w.progress(func() { w.inSource, w.uploaded = false, err == io.EOF })
		return n, err
	})}
}

// download takes the watchdog over for a reply's body. Only time spent inside a Read counts.
func (w *watchdog) download(body io.ReadCloser) io.ReadCloser {
	w.progress(func() { w.unread = true })
	return &download{body: body, watchdog: w}
}

type download struct {
	body     io.ReadCloser
	watchdog *watchdog
}

func (d *download) Read(p []byte) (int, error) {
	w := d.watchdog
	w.progress(func() { w.unread, w.uploaded = false, false })
	defer w.progress(func() { w.unread = true })
	return d.body.Read(p)
}

func (d *download) Close() error {
	defer d.watchdog.stop()
	return d.body.Close()
}
