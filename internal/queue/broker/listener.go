package broker

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/twmb/franz-go/pkg/kmsg"
)

const (
	maxRequestBytes = 64 << 20
	acceptRetry     = 100 * time.Millisecond
)

func listenOnLoopback(address string) (net.Listener, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, fmt.Errorf("the embedded Kafka broker needs an address such as 127.0.0.1:9092: %w", err)
	}
	if host == "localhost" {
		host = "127.0.0.1"
	}
	if ip, err := netip.ParseAddr(host); err != nil || !ip.IsLoopback() {
		return nil, fmt.Errorf("the embedded Kafka broker cannot listen on %q: it has no authentication, so it takes only a loopback address such as 127.0.0.1:9092", address)
	}
	socket, err := net.Listen("tcp", net.JoinHostPort(host, port))
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("the embedded Kafka broker cannot listen on %s: %w; stop what is using that port, or choose another", address, syscall.EADDRINUSE)
	}
	if err != nil {
		return nil, fmt.Errorf("the embedded Kafka broker cannot listen on %s: %w", address, err)
	}
	return socket, nil
}

// door lends the socket to one attempt at loading. kfake accepts on its listener and closes it
// even when loading fails, and the next attempt needs the same port.
type door struct {
	net.Listener
	decided chan struct{}
	open    bool
}

func newDoor(socket net.Listener) *door { return &door{Listener: socket, decided: make(chan struct{})} }

func (d *door) decide(open bool) {
	d.open = open
	close(d.decided)
}

// Accept outlasts errors such as a lack of file descriptors, as kfake stops at the first it sees.
func (d *door) Accept() (net.Conn, error) {
	<-d.decided
	for d.open {
		conn, err := d.Listener.Accept()
		if err == nil {
			return &checkedConn{Conn: conn, input: bufio.NewReader(conn)}, nil
		}
		if errors.Is(err, net.ErrClosed) {
			break
		}
		time.Sleep(acceptRetry)
	}
	return nil, net.ErrClosed
}

// Close leaves the socket to the Broker.
func (d *door) Close() error { return nil }

// checkedConn ends a connection that does not speak Kafka, such as a browser's. kfake would
// allocate whatever length the first bytes spell, and panic at an unknown kind of request.
type checkedConn struct {
	net.Conn
	input *bufio.Reader
	// unread is what is left of the present request.
	unread int
}

func (c *checkedConn) Read(p []byte) (int, error) {
	const sizeBytes, kindBytes = 4, 2
	if c.unread == 0 {
		head, err := c.input.Peek(sizeBytes + kindBytes)
		if err != nil {
			return 0, err
		}
		size, kind := binary.BigEndian.Uint32(head), int16(binary.BigEndian.Uint16(head[sizeBytes:]))
		if size < kindBytes || size > maxRequestBytes || kmsg.RequestForKey(kind) == nil {
			return 0, errors.New("not a Kafka request")
		}
		c.unread = sizeBytes + int(size)
	}
	n, err := c.input.Read(p[:min(len(p), c.unread)])
	c.unread -= n
	return n, err
}
