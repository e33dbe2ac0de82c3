package main

import (
	"os"
	"runtime"
)

// heapHeadroom is how much garbage may gather beyond Go's default. The live heap is only a few MiB,
// so under load the collector would otherwise run hundreds of times a second.
const heapHeadroom = 24 << 20

// tuneRuntime suits the Go runtime to a server, unless the operator has. Call release at the end.
func tuneRuntime() (release func()) {
	if os.Getenv("GOMAXPROCS") == "" {
		// A goroutine that waits for a sync keeps its processor for a while, which idles a core.
		runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1)
	}
	if os.Getenv("GOGC") != "" {
		return func() {}
	}
	// Memory that is never touched counts as live, and takes no room. Unlike a higher GOGC, it adds a
	// fixed amount however large the heap grows.
	ballast := make([]byte, heapHeadroom)
	return func() { runtime.KeepAlive(ballast) }
}
