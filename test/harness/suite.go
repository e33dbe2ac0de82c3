package harness

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"strconv"
	"testing"
)

// Suite is what the black-box tests of one package share.
type Suite struct {
	// Dir is removed when the tests have ended.
	Dir    string
	Binary string
}

// Main is a TestMain. It builds the binary, runs the tests between open and end, and exits. Such tests mostly
// wait, so more of them than there are cores run at once, unless the command line says otherwise. end is called
// even if open fails.
func (s *Suite) Main(m *testing.M, parallel int, open func(context.Context) error, end func(failed bool) error) {
	err := flag.Set("test.parallel", strconv.Itoa(parallel))
	flag.Parse()
	ctx, code := context.Background(), 1
	if err == nil {
		s.Dir, err = os.MkdirTemp("", "afterbeat-test-")
	}
	if err == nil {
		s.Binary, err = Build(ctx, s.Dir)
	}
	if err == nil {
		err = open(ctx)
	}
	if err == nil {
		code = m.Run()
	}
	if err = errors.Join(err, end(code != 0), os.RemoveAll(s.Dir)); err != nil {
		fmt.Println(err)
		code = 1
	}
	os.Exit(code)
}
