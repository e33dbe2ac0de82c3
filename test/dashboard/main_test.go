//go:build integration

package dashboard

import (
	"context"
	"errors"
	"testing"

	"github.com/afterbeat/afterbeat/test/harness"
)

// suite is what the tests share. TestMain sets it before any of them runs.
var suite shared

type shared struct {
	harness.Suite
	browser     *browser
	destination *harness.Server
}

func TestMain(m *testing.M) { suite.Main(m, 10, suite.open, suite.close) }

func (s *shared) open(ctx context.Context) (err error) {
	if s.browser, err = launch(s.Dir); err != nil {
		return err
	}
	s.destination, err = harness.Start(ctx, harness.Options{Binary: s.Binary, Parent: s.Dir})
	return err
}

func (s *shared) close(bool) (err error) {
	if s.browser != nil {
		err = s.browser.close()
	}
	if s.destination != nil {
		err = errors.Join(err, s.destination.Close())
	}
	return err
}
