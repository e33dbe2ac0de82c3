// Package e2e owns the replication scenarios. They drive the built binary from outside, once with
// the backbeat routes in process and once over HTTP. The destination is a second Afterbeat, or Ceph
// under the tag "integration".
package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"sync"
	"testing"

	"github.com/afterbeat/afterbeat/test/harness"
)

// suite is what the scenarios share. TestMain sets it before any of them runs.
var suite *shared

type shared struct {
	dir, binary string
	destination harness.Endpoint
	// server is the destination, unless that is Ceph.
	server *harness.Server

	mu sync.Mutex
	// spare holds the rigs that are not lent out.
	spare []*rig
}

func TestMain(m *testing.M) {
	// Scenarios mostly wait, so more of them than there are cores run at once. The command line wins.
	err := flag.Set("test.parallel", "6")
	flag.Parse()
	suite = &shared{}
	code := 1
	if err = errors.Join(err, suite.open(context.Background())); err == nil {
		code = m.Run()
	}
	if code != 0 && suite.server != nil {
		fmt.Printf("The destination's log:\n%s\n", suite.server.LogTail())
	}
	if err = errors.Join(err, suite.close()); err != nil {
		fmt.Println(err)
		code = 1
	}
	os.Exit(code)
}

func (s *shared) open(ctx context.Context) (err error) {
	if s.dir, err = os.MkdirTemp("", "afterbeat-e2e-"); err != nil {
		return err
	}
	if s.binary, err = harness.Build(ctx, s.dir); err != nil {
		return err
	}
	if againstCeph {
		s.destination, err = harness.Ceph()
		return err
	}
	if s.server, err = harness.Start(ctx, harness.Options{Binary: s.binary, Parent: s.dir}); err != nil {
		return err
	}
	s.destination = s.server.S3()
	return nil
}

func (s *shared) close() (err error) {
	for _, r := range s.spare {
		err = errors.Join(err, r.close())
	}
	if s.server != nil {
		err = errors.Join(err, s.server.Close())
	}
	return errors.Join(err, os.RemoveAll(s.dir))
}
