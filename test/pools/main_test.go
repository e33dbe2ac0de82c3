// Package pools owns the scenarios of pools. They drive the built binary from outside, and judge it by
// the bytes that its locations hold. Those are folders and buckets of a second Afterbeat, and under the tag
// "integration" also Ceph, Azurite and fake-gcs-server.
package pools

import (
	"context"
	"testing"

	"github.com/afterbeat/afterbeat/test/harness"
)

// suite is what the scenarios share. TestMain sets it before any of them runs.
var suite shared

type shared struct {
	harness.Suite
	// remote has the buckets of the remote locations.
	remote *harness.Server
}

func TestMain(m *testing.M) { suite.Main(m, 20, suite.open, suite.close) }

func (s *shared) open(ctx context.Context) (err error) {
	s.remote, err = harness.Start(ctx, harness.Options{Binary: s.Binary, Parent: s.Dir})
	return err
}

func (s *shared) close(bool) (err error) {
	if s.remote != nil {
		err = s.remote.Close()
	}
	return err
}
