//go:build integration

package dashboard

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"testing"

	"github.com/afterbeat/afterbeat/test/harness"
)

// suite is what the tests share. TestMain sets it before any of them runs.
var suite shared

type shared struct {
	dir, binary string
	browser     *browser
	destination *harness.Server
}

func TestMain(m *testing.M) {
	// The tests mostly wait for the page's next refresh, so they all run at once. The command line wins.
	err := flag.Set("test.parallel", "10")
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
	if s.dir, err = os.MkdirTemp("", "afterbeat-dashboard-"); err != nil {
		return err
	}
	if s.browser, err = launch(s.dir); err != nil {
		return err
	}
	if s.binary, err = harness.Build(ctx, s.dir); err != nil {
		return err
	}
	s.destination, err = harness.Start(ctx, harness.Options{Binary: s.binary, Parent: s.dir})
	return err
}

func (s *shared) close() (err error) {
	if s.browser != nil {
		err = s.browser.close()
	}
	if s.destination != nil {
		err = errors.Join(err, s.destination.Close())
	}
	return errors.Join(err, os.RemoveAll(s.dir))
}
