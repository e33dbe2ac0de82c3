//go:build !linux

package idle

import "net"

// unacknowledged is known only on Linux. Elsewhere the watchdog's grace covers the send queue.
func unacknowledged(net.Conn) int { return 0 }
