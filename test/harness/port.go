package harness

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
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
		address := fmt.Sprintf("127.0.0.1:%d", firstPort+rand.N(portCount))
		claim, err := net.ListenPacket("udp", address)
		if err != nil {
			failures = errors.Join(failures, err)
			continue
		}
		trial, err := net.Listen("tcp", address)
		if err == nil {
			return &Port{claim: claim}, trial.Close()
		}
		failures = errors.Join(failures, err, claim.Close())
	}
	return nil, fmt.Errorf("find a free port: %w", failures)
}

// Address is the port as HOST:PORT.
func (p *Port) Address() string { return p.claim.LocalAddr().String() }

// Release gives the port up.
func (p *Port) Release() error { return p.claim.Close() }
