package quorum

import (
	"flag"
	"log"
	"testing"
)

// These tests mostly wait, for comparisons and for members that hang, so more of them than there are cores run at once.
func TestMain(m *testing.M) {
	if err := flag.Set("test.parallel", "6"); err != nil {
		log.Fatal(err)
	}
	m.Run()
}
