//go:build integration

package cluster_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/cluster"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// shared is the cluster that the scenarios use one after another. TestMain sets it.
var shared *rig

type rig struct {
	*cluster.Cluster
	dir      string
	services cluster.Services
	options  cluster.Options
	clouds   *cluster.Clouds
	// cephSite and cephHome stand before Ceph as a site, and as the home of the buckets.
	cephSite, cephHome *proxy.Proxy
}

func TestMain(m *testing.M) {
	shared = &rig{}
	code := 1
	err := shared.open(context.Background())
	if err == nil {
		code = m.Run()
	}
	if err = errors.Join(err, shared.close()); err != nil {
		fmt.Println(err)
		code = 1
	}
	os.Exit(code)
}

func (r *rig) open(ctx context.Context) (err error) {
	if r.services, err = cluster.FindServices(); err != nil {
		return err
	}
	if r.dir, err = os.MkdirTemp("", "afterbeat-cluster-test-"); err != nil {
		return err
	}
	binary, err := harness.Build(ctx, r.dir)
	if err != nil {
		return err
	}
	if r.clouds, err = cluster.NewClouds(ctx); err != nil {
		return err
	}
	if r.cephSite, err = proxy.Start(r.clouds.CephSiteURL); err != nil {
		return err
	}
	if r.cephHome, err = proxy.Start(r.clouds.CephHomeURL); err != nil {
		return err
	}
	r.clouds.CephSiteURL, r.clouds.CephHomeURL = r.cephSite.URL(), r.cephHome.URL()
	if r.options, err = r.services.Options(ctx, binary, r.clouds); err != nil {
		return err
	}
	// A request that a kill cut off may land late, which by default is put right after five minutes.
	r.options.Parent, r.options.Settings = r.dir, []string{"AFTERBEAT_RECHECK_DELAY=5s"}
	r.Cluster, err = cluster.New(r.options)
	return err
}

func (r *rig) close() (err error) {
	if r.Cluster != nil {
		err = r.Close()
	}
	for _, p := range []*proxy.Proxy{r.cephSite, r.cephHome} {
		if p != nil {
			err = errors.Join(err, p.Close())
		}
	}
	return errors.Join(err, os.RemoveAll(r.dir))
}

// scenario is one test's use of the cluster, with a bucket of its own.
type scenario struct {
	*rig
	// through is the bucket by way of each gateway.
	through []bucket.Bucket
	name    string
	acked   ledger
	// stopLoad returns once the load's last write has ended.
	stopLoad func()
	probes   int
}

// begin returns a whole cluster with a new bucket in a location, which replicates to all three sites.
func begin(t *testing.T, location string) *scenario {
	s := &scenario{rig: shared, name: bucket.NewName(), stopLoad: func() {}}
	s.showLogsOnFailure(t)
	require.NoError(t, s.Start(t.Context()))
	t.Cleanup(func() {
		s.stopLoad()
		s.cephSite.Heal()
		s.cephHome.Heal()
	})
	for _, gateway := range s.Gateways {
		s.through = append(s.through, bucket.Open(gateway.S3, s.name))
	}
	require.NoError(t, s.through[0].TryCreateVersioned(t.Context(), location))
	s.through[1].Replicate(t, bucket.Rule{Sites: strings.Join(allSites(), ",")})
	return s
}

func allSites() []string { return []string{"ceph", "azure", "google"} }

// showLogsOnFailure shows what the members logged during the test, if that fails.
func (r *rig) showLogsOnFailure(t *testing.T) {
	for _, member := range r.Members() {
		before, _ := member.Log() // there is none before the first start
		t.Cleanup(func() {
			if log, err := member.Log(); t.Failed() && err == nil && len(log) > len(before) {
				t.Logf("%s:\n%s", member.Name, log[max(len(before), len(log)-8<<10):])
			}
		})
	}
}

func eventually(t *testing.T, condition func(c *assert.CollectT)) {
	t.Helper()
	require.EventuallyWithT(t, condition, harness.Patience, 100*time.Millisecond)
}

// run runs a tool with the caller's environment. It also works during a test's cleanup.
func run(t *testing.T, args ...string) string {
	t.Helper()
	output, err := harness.Command{Env: os.Environ(), Args: args}.Output(context.WithoutCancel(t.Context()))
	require.NoError(t, err)
	return output
}

// stopService stops one of test/services, and returns what starts it again. The test's end does so too.
func stopService(t *testing.T, name string) (start func()) {
	script, variable := filepath.Join("..", "services", name), "AFTERBEAT_TEST_"+strings.ToUpper(name)
	dir, port := os.Getenv(variable+"_DIR"), os.Getenv(variable+"_PORT")
	require.NotEmpty(t, dir, "%s_DIR is not set", variable)
	run(t, script, "stop", dir)
	started := false
	start = func() {
		if !started {
			started = true
			run(t, script, "start", dir, port)
		}
	}
	t.Cleanup(start)
	return start
}

// operate runs an operator's command on a gateway.
func operate(t *testing.T, gateway *cluster.Member, args ...string) {
	t.Helper()
	_, err := gateway.CLI(args...).Output(context.WithoutCancel(t.Context()))
	require.NoError(t, err)
}

// pause pauses a site, and returns what resumes it. The test's end does so too.
func (s *scenario) pause(t *testing.T, site string) (resume func()) {
	operate(t, s.Gateways[0], "pause", site)
	resume = func() { operate(t, s.Gateways[1], "resume", site) }
	t.Cleanup(resume)
	return resume
}
