package server_test

import (
	"flag"
	"testing"
)

// TestMain runs more tests side by side than there may be cores, since those of nodes mostly wait for pings and probes.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "5"); err != nil {
		panic(err)
	}
	m.Run()
}
