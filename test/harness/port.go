package harness

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"syscall"
	"time"
)

// Systems give ports from 32768 up to outgoing connections, so one of those could be taken while
// its server is down.
const firstPort, portCount = 20000, 10000

// Port is a loopback address that stays ours while nothing listens on it.
type Port struct {
	// claim is the UDP port of the same number. It keeps other runs of the harness away.
	claim net.PacketConn
}

// ReservePort finds a free port.
func ReservePort() (*Port, error) {
	var failures error
	for range 20 {
		number := firstPort + rand.N(portCount)
		claim, err := net.ListenPacket("udp", fmt.Sprintf("127.0.0.1:%d", number))
		if err != nil {
			failures = errors.Join(failures, err)
			continue
		}
		if err = tryBind(number); err == nil {
			return &Port{claim: claim}, nil
		}
		failures = errors.Join(failures, err, claim.Close())
	}
	return nil, fmt.Errorf("find a free port: %w", failures)
}

// tryBind holds off forks. A child has a copy of every socket until it runs its program, and would
// keep the port busy after we have closed ours.
func tryBind(number int) error {
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return err
	}
	return errors.Join(syscall.Bind(socket, &syscall.SockaddrInet4{Port: number, Addr: [4]byte{127, 0, 0, 1}}), syscall.Close(socket))
}

// Listen listens on the port. It outwaits a starting child's copy of an earlier listener.
func (p *Port) Listen() (net.Listener, error) {
	for deadline := time.Now().Add(Patience); ; time.Sleep(10 * time.Millisecond) {
		listener, err := net.Listen("tcp", p.Address())
		if !errors.Is(err, syscall.EADDRINUSE) || time.Now().After(deadline) {
			return listener, err
		}
	}
}

// Address is the port as HOST:PORT.
func (p *Port) Address() string { return p.claim.LocalAddr().String() }

// Release gives the port up.
func (p *Port) Release() error { return p.claim.Close() }
