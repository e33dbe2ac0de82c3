// Package capacity owns the bounds on what clients can take of a process: its connections, the requests that
// it serves at once, and the memory of their documents.
package capacity

import (
	"container/list"
	"context"
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// grace is how long a connection has to bring its request, or take its answer, before it may be closed for another.
const grace = time.Second

// Listener keeps a number of connections open at most. One whose request holds no Slot is waiting: it is idle, has
// not sent all its headers, or has been refused. The one that has waited longest makes room for a new one.
type Listener struct {
	socket *net.TCPListener
	most   int
	// freed has room for one signal, which is all that the one caller of Accept needs.
	freed   chan struct{}
	closed  chan struct{}
	closing sync.Once
	crowded atomic.Bool

	mu      sync.Mutex
	open    int
	waiting list.List
}

// NewListener returns a Listener. most must be above the number of all slots that its requests can take.
func NewListener(socket *net.TCPListener, most int) *Listener {
	return &Listener{socket: socket, most: most, freed: make(chan struct{}, 1), closed: make(chan struct{})}
}

// Accept implements net.Listener.
func (l *Listener) Accept() (net.Conn, error) {
	socket, err := l.socket.AcceptTCP()
	if err != nil {
		return nil, err
	}
	c := &conn{TCPConn: socket, listener: l}
	defer l.crowded.Store(false)
	for wait := l.add(c); wait > 0; wait = l.add(c) {
		l.crowded.Store(true)
		select {
		case <-l.freed:
		case <-time.After(wait):
		case <-l.closed:
			_ = socket.Close() // nothing was said on it
			return nil, net.ErrClosed
		}
	}
	return c, nil
}

// add counts a connection in, or returns how long it is until there may be room.
func (l *Listener) add(c *conn) (wait time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open >= l.most {
		if l.waiting.Len() == 0 {
			return grace
		}
		oldest := l.waiting.Front().Value.(*conn)
		if wait := grace - time.Since(oldest.since); wait > 0 {
			return wait
		}
		oldest.forget()
		_ = oldest.TCPConn.Close() // the server sees that, and closes it again
	}
	l.open++
	c.enqueue()
	return 0
}

// Crowded reports whether a new connection waits for room. Answers should then end their connections, or
// clients that are never idle would keep it out.
func (l *Listener) Crowded() bool { return l.crowded.Load() }

// Close implements net.Listener.
func (l *Listener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return l.socket.Close()
}

// Addr implements net.Listener.
func (l *Listener) Addr() net.Addr { return l.socket.Addr() }

// conn is an open connection. The listener's lock guards its state.
type conn struct {
	*net.TCPConn
	listener *Listener

	// place is nil unless it is waiting.
	place *list.Element
	since time.Time
	gone  bool
}

func (c *conn) Close() error {
	l := c.listener
	l.mu.Lock()
	c.forget()
	l.mu.Unlock()
	select {
	case l.freed <- struct{}{}:
	default:
	}
	return c.TCPConn.Close()
}

func (c *conn) enqueue() { c.place, c.since = c.listener.waiting.PushBack(c), time.Now() }

func (c *conn) dequeue() {
	if c.place != nil {
		c.listener.waiting.Remove(c.place)
		c.place = nil
	}
}

func (c *conn) forget() {
	if c.dequeue(); !c.gone {
		c.gone = true
		c.listener.open--
	}
}

// serve keeps the connection open until rest. It reports false if it has been closed already.
func (c *conn) serve() bool {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	c.dequeue()
	return !c.gone
}

func (c *conn) rest() {
	c.listener.mu.Lock()
	defer c.listener.mu.Unlock()
	if !c.gone {
		c.enqueue()
	}
}

type connKey struct{}

// ConnContext is for the field of that name in the http.Server of a Listener, which must speak only HTTP/1.
func ConnContext(ctx context.Context, accepted net.Conn) context.Context {
	if secured, ok := accepted.(*tls.Conn); ok {
		accepted = secured.NetConn()
	}
	return context.WithValue(ctx, connKey{}, accepted)
}
