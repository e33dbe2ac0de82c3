package idle

import (
	"net"

	"golang.org/x/sys/unix"
)

// unacknowledged returns how many written bytes the peer has yet to confirm, or 0 if that is unknown.
func unacknowledged(conn net.Conn) (queued int) {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return 0
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		// These fail only on a closed socket, which ends the request anyway.
		_ = raw.Control(func(fd uintptr) { queued, _ = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ) })
	}
	return queued
}
