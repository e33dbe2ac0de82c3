// Package e2e owns the replication scenarios. They drive the built binary from outside, once with
// the backbeat routes in process and once over HTTP. The destination is a second Afterbeat, or Ceph
// under the tag "integration".
package e2e

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"testing"

	"github.com/afterbeat/afterbeat/test/harness"
)

// suite is what the scenarios share. TestMain sets it before any of them runs.
var suite shared

type shared struct {
	harness.Suite
	destination harness.Endpoint
	// server is the destination, unless that is Ceph.
	server *harness.Server

	mu sync.Mutex
	// spare holds the rigs that are not lent out.
	spare []*rig
}

func TestMain(m *testing.M) { suite.Main(m, 6, suite.open, suite.close) }

func (s *shared) open(ctx context.Context) (err error) {
	if againstCeph {
		s.destination, err = harness.Ceph()
		return err
	}
	if s.server, err = harness.Start(ctx, harness.Options{Binary: s.Binary, Parent: s.Dir}); err != nil {
		return err
	}
	s.destination = s.server.S3()
	return nil
}

func (s *shared) close(failed bool) (err error) {
	if failed && s.server != nil {
		fmt.Printf("The destination's log:\n%s\n", s.server.LogTail())
	}
	for _, r := range s.spare {
		err = errors.Join(err, r.close())
	}
	if s.server != nil {
		err = errors.Join(err, s.server.Close())
	}
	return err
}
