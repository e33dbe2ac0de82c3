// Package pools owns the scenarios of pools. They drive the built binary from outside, and judge it by
// the bytes that its locations hold. Those are folders and buckets of a second Afterbeat, and under the tag
// "integration" also Ceph, Azurite and fake-gcs-server.
package pools

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"testing"

	"github.com/afterbeat/afterbeat/test/harness"
)

// suite is what the scenarios share. TestMain sets it before any of them runs.
var suite shared

type shared struct {
	dir, binary string
	// remote has the buckets of the remote locations.
	remote *harness.Server
}

func TestMain(m *testing.M) {
	// Scenarios mostly wait, so all run at once. The command line wins.
	err := flag.Set("test.parallel", "20")
	flag.Parse()
	code := 1
	if err = errors.Join(err, suite.open(context.Background())); err == nil {
		code = m.Run()
	}
	if err = errors.Join(err, suite.close()); err != nil {
		fmt.Println(err)
		code = 1
	}
	os.Exit(code)
}

func (s *shared) open(ctx context.Context) (err error) {
	if s.dir, err = os.MkdirTemp("", "afterbeat-pools-"); err != nil {
		return err
	}
	if s.binary, err = harness.Build(ctx, s.dir); err != nil {
		return err
	}
	s.remote, err = harness.Start(ctx, harness.Options{Binary: s.binary, Parent: s.dir})
	return err
}

func (s *shared) close() (err error) {
	if s.remote != nil {
		err = s.remote.Close()
	}
	return errors.Join(err, os.RemoveAll(s.dir))
}
