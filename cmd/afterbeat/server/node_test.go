package server_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/certs/certstest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

// fleet is a server whose bucket lives in a pool of nodes. The first is the others' seed, and stays up.
type fleet struct {
	*servertest.Server
	t      *testing.T
	nodes  []*servertest.Server
	photos bucket.Bucket
	bodies map[string][]byte
}

// startFleet starts a node for each zone that is named. change is given their options, and then the server's.
func startFleet(t *testing.T, factor, quorum int, change func(*server.Options), zones ...string) *fleet {
	f := &fleet{t: t, bodies: map[string][]byte{}}
	for i, zone := range zones {
		options := servertest.NodeOptions(t, fmt.Sprint("n", i+1), zone, f.nodes[:min(i, 1)]...)
		change(&options)
		f.nodes = append(f.nodes, servertest.Start(t, options))
	}
	options, pool := servertest.Options(t), placement.NewConfig("main")
	pool.Factor, pool.WriteQuorum = factor, quorum
	options.Config.Pools = []placement.Config{pool}
	servertest.Gossip(t, &options, f.nodes[0])
	change(&options)
	f.Server = servertest.Start(t, options)
	for _, n := range f.nodes {
		if f.AwaitNode(t, n.Node.Name, schemas.NodeUp); !options.Config.Pools[0].Has(n.Node.Name) {
			require.NoError(t, f.admit(n.Node.Name, schemas.Admission{Pool: "main"}))
		}
	}
	f.photos = f.Bucket("photos")
	require.NoError(t, f.photos.TryCreate(t.Context(), "main"))
	return f
}

func asIs(*server.Options) {}

func (f *fleet) admit(name string, request schemas.Admission) error {
	_, err := f.Admin.Admit(f.t.Context(), name, request)
	return err
}

func (f *fleet) put(count int) {
	for range count {
		key, object := fmt.Sprint(len(f.bodies)), bucket.Random(100)
		f.photos.Put(f.t, key, object)
		f.bodies[key] = object.Body
	}
}

func (f *fleet) requireServed(through bucket.Bucket) {
	f.t.Helper()
	for key, want := range f.bodies {
		object, err := through.Client.GetObject(f.t.Context(), &s3.GetObjectInput{Bucket: &through.Name, Key: &key})
		require.NoError(f.t, err)
		got, err := io.ReadAll(object.Body)
		require.NoError(f.t, err)
		require.NoError(f.t, object.Body.Close())
		require.Equal(f.t, want, got)
	}
}

// fileOf returns the file on a mountpath that has some bytes, or nothing.
func fileOf(mountpath string, body []byte) string {
	paths, _ := filepath.Glob(filepath.Join(mountpath, "??", "*"))
	for _, path := range paths {
		if data, _ := os.ReadFile(path); bytes.Equal(data, body) {
			return path
		}
	}
	return ""
}

// heldIn counts the objects whose bytes are on a mountpath.
func (f *fleet) heldIn(mountpath string) (count int) {
	for _, body := range f.bodies {
		if fileOf(mountpath, body) != "" {
			count++
		}
	}
	return count
}

func (f *fleet) held(n *servertest.Server) int {
	return f.heldIn(filepath.Join(n.Node.DataDir, "blobs"))
}

func (f *fleet) awaitAllOn(n *servertest.Server) {
	f.t.Helper()
	servertest.Eventually(f.t, func(c *assert.CollectT) { require.Equal(c, len(f.bodies), f.held(n)) })
}

func (f *fleet) pool() schemas.PoolStatus {
	overview, err := f.Overview(f.t.Context())
	require.NoError(f.t, err)
	return overview.Pools[0]
}

func (f *fleet) awaitJob(job schemas.Job) {
	f.t.Helper()
	servertest.Eventually(f.t, func(c *assert.CollectT) {
		now, err := f.Admin.Job(f.t.Context(), job.ID)
		require.NoError(c, err)
		require.Equal(c, schemas.JobCompleted, now.State, now.Error)
	})
}

// served returns how often a node has done an operation.
func (f *fleet) served(n *servertest.Server, operation string) (count int) {
	metrics, err := harness.Get(f.t.Context(), n.Addresses.AdminURL()+"/metrics")
	require.NoError(f.t, err)
	if _, figure, found := strings.Cut(string(metrics), `afterbeat_node_requests_total{code="OK",operation="`+operation+`"} `); found {
		_, err = fmt.Sscan(figure, &count)
		require.NoError(f.t, err)
	}
	return count
}

func TestReadsGoToTheLocalNodeThenItsZoneThenTheRest(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 4, 4, func(o *server.Options) {
		if o.Role == config.RoleAll {
			o.Settings.NodeName, o.Settings.Zone = "n4", "b"
		}
	}, "a", "a", "b", "b")
	f.put(8)
	for _, preferred := range []*servertest.Server{f.nodes[3], f.nodes[2]} {
		f.requireServed(f.photos)
		servertest.Eventually(t, func(c *assert.CollectT) { require.Equal(c, 8, f.served(preferred, "read")) })
		require.NoError(t, preferred.Close())
	}
	require.Zero(t, f.served(f.nodes[0], "read")+f.served(f.nodes[1], "read"))
	servertest.Eventually(t, func(c *assert.CollectT) { require.Positive(c, f.AwaitNode(t, "n1", schemas.NodeUp).LatencySeconds) })
	f.requireServed(f.photos)
	_, err := f.photos.TryPut(t.Context(), "short", bucket.Random(1))
	require.ErrorContains(t, err, fmt.Sprint(http.StatusServiceUnavailable))
}

func TestNodeWithOtherDisksIsNotTakenForTheOldOneUntilItIsActivated(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*server.Options){"Admitted": asIs, "Configured": func(o *server.Options) {
		if o.Role == config.RoleAll {
			o.Config.Locations = []config.Location{{Name: "n2", Type: config.TypeNode}}
			o.Config.Pools[0].Members = []schemas.Member{{Location: "n2", Weight: 1}}
		}
	}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := startFleet(t, 2, 1, change, "", "")
			f.put(4)
			f.Await(t, func(o schemas.Overview) bool { return o.Pools[0].Under.Count == 0 })
			require.NoError(t, f.nodes[1].Close())
			blank := servertest.Start(t, servertest.NodeOptions(t, "n2", "", f.nodes[0]))
			f.AwaitNode(t, "n2", schemas.NodeReplaced)
			f.put(4)
			f.requireServed(f.photos)
			require.Zero(t, f.held(blank))

			change, err := f.Admin.SetLocationState(t.Context(), "n2", schemas.LocationActive)
			require.NoError(t, err)
			require.EqualValues(t, 4, change.Disowned.Count, "none had been written off before")
			f.awaitAllOn(blank)

			require.NoError(t, blank.Close())
			servertest.Start(t, f.nodes[1].Options)
			f.AwaitNode(t, "n2", schemas.NodeReplaced)
		})
	}
}

func TestNodeIsNeitherUpNorReadyWhileItsDiskIsUnmounted(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 1, 1, asIs, "")
	f.put(1)
	blobs, readyz := filepath.Join(f.nodes[0].Node.DataDir, "blobs"), f.nodes[0].Addresses.AdminURL()+"/readyz"
	require.NoError(t, os.Rename(blobs, blobs+".away"))
	require.Contains(t, f.AwaitNode(t, "n1", schemas.NodeDiskless).Error, "is its disk mounted?")
	_, err := harness.Get(t.Context(), readyz)
	require.Error(t, err)
	require.ErrorContains(t, f.admit("n1", schemas.Admission{Pool: "default"}), "only while it is up")
	_, err = server.Start(t.Context(), servertest.NodeOptions(t, "n1", "", f.nodes[0]))
	require.ErrorContains(t, err, "runs already")

	require.NoError(t, os.Rename(blobs+".away", blobs))
	f.AwaitNode(t, "n1", schemas.NodeUp)
	_, err = harness.Get(t.Context(), readyz)
	require.NoError(t, err)
	f.requireServed(f.photos)
}

func TestSecondNodeOfOneNameOrOnAnothersFolderIsRefused(t *testing.T) {
	t.Parallel()
	refused := func(options server.Options, cause string) {
		t.Helper()
		_, err := server.Start(t.Context(), options)
		require.ErrorContains(t, err, cause)
	}
	first := servertest.Start(t, servertest.NodeOptions(t, "n1", ""))
	refused(servertest.NodeOptions(t, "n1", "", first), `a node named "n1" runs already, at `+first.Node.URL)

	// Two that have not met at their start come together through a third.
	younger := servertest.Start(t, servertest.NodeOptions(t, "n1", ""))
	third := servertest.Start(t, servertest.NodeOptions(t, "n3", "", first, younger))
	require.ErrorContains(t, <-younger.Failed(), "runs already")
	require.Empty(t, first.Failed())

	require.NoError(t, third.Close())
	renamed := third.Options
	renamed.Settings.NodeName = "n4"
	refused(renamed, `is that of the node "n3"`)
	gateway := servertest.Options(t)
	gateway.Settings.DataDir = third.Node.DataDir
	refused(gateway, "is a node's")
}

func TestNodesServeAndPullOverTLSAndAnUntrustedOneIsNotAdmitted(t *testing.T) {
	t.Parallel()
	files := config.TLSFiles(certstest.New(t, "127.0.0.1"))
	f := startFleet(t, 2, 1, func(o *server.Options) { o.Settings.TLS = files }, "", "")
	require.True(t, strings.HasPrefix(f.nodes[0].Node.URL, "https://"))
	f.put(4)
	for _, n := range f.nodes {
		f.awaitAllOn(n)
	}
	options := servertest.NodeOptions(t, "n3", "", f.nodes[0])
	options.Settings.TLS = config.TLSFiles(certstest.New(t, "127.0.0.1"))
	servertest.Start(t, options)
	f.AwaitNode(t, "n3", schemas.NodeSilent)
	require.ErrorContains(t, f.admit("n3", schemas.Admission{Pool: "main"}), "UntrustedCertificate")
}

func TestCopiesThatWentRoundAZoneReachItOnceItIsBack(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 2, 2, func(o *server.Options) {
		if o.Role == config.RoleAll {
			o.Config.Pools[0].HealInterval, o.Settings.Listen = time.Second, servertest.Reserve(t)
			o.Settings.GatewayURLs = []string{"http://" + o.Settings.Listen}
		}
	}, "a", "a", "b")
	f.put(4)
	// The rebalance that the admissions call for must not be the one that spreads them.
	job, err := f.Admin.StartJob(t.Context(), schemas.JobSpec{Kind: schemas.JobRebalance, Pool: "main"})
	require.NoError(t, err)
	f.awaitJob(job)
	require.Equal(t, 4, f.held(f.nodes[2]))
	require.NoError(t, f.nodes[2].Close())
	f.put(4)
	require.EqualValues(t, 4, f.pool().Narrow.Count)
	back := servertest.Start(t, f.nodes[2].Options)
	f.awaitAllOn(back)
	servertest.Eventually(t, func(c *assert.CollectT) { require.Equal(c, 4, f.served(back, "pull")) })
}

func TestAdmissionAndRemovalRefuseWhatWouldLoseOrStrandData(t *testing.T) {
	t.Parallel()
	f := startFleet(t, 1, 1, asIs, "a", "b")
	version := f.pool().MapVersion
	require.NoError(t, f.admit("n2", schemas.Admission{Pool: "main"}))
	for cause, err := range map[string]error{
		"no node":         f.admit("n9", schemas.Admission{Pool: "main"}),
		"no pool":         f.admit("n2", schemas.Admission{Pool: "other"}),
		"a pool of one":   f.admit("n2", schemas.Admission{Pool: "local"}),
		"a weight is":     f.admit("n2", schemas.Admission{Pool: "main", Weight: new(0.0)}),
		"a size limit is": f.admit("n2", schemas.Admission{Pool: "main", LimitBytes: new(int64(-1))}),
	} {
		require.ErrorContains(t, err, cause)
	}
	servertest.Start(t, servertest.NodeOptions(t, "local", "", f.nodes[0]))
	f.AwaitNode(t, "local", schemas.NodeUp)
	require.ErrorContains(t, f.admit("local", schemas.Admission{Pool: "main"}), "has the name of a location")
	require.Equal(t, version, f.pool().MapVersion, "neither a repeat nor a refusal changes the map")

	f.put(4)
	sole := f.held(f.nodes[1])
	require.NotZero(t, sole)
	require.NoError(t, f.nodes[1].Close())
	f.AwaitNode(t, "n2", schemas.NodeFailed)
	_, err := f.Admin.Dismiss(t.Context(), "n2", schemas.Dismissal{})
	require.ErrorContains(t, err, "no other copy")
	change, err := f.Admin.Dismiss(t.Context(), "n2", schemas.Dismissal{Force: true})
	require.NoError(t, err)
	require.EqualValues(t, sole, change.Disowned.Count)
	require.EqualValues(t, sole, f.pool().Lost.Count)

	// Nothing was removed, so even this can be undone.
	servertest.Start(t, f.nodes[1].Options)
	f.AwaitNode(t, "n2", schemas.NodeUp)
	require.NoError(t, f.admit("n2", schemas.Admission{Pool: "main"}))
	f.put(4)
	require.Greater(t, f.held(f.nodes[1]), sole)
	f.requireServed(f.photos)
	require.Zero(t, f.pool().Lost)

	require.NoError(t, f.Close())
	deaf := f.Options
	deaf.Settings.Gossip = config.Gossip{}
	_, err = server.Start(t.Context(), deaf)
	require.ErrorContains(t, err, "give it AFTERBEAT_GOSSIP_KEY")
	require.ErrorAs(t, err, new(*config.Error))
}

func TestScrubAndMountpathsWorkOnANodesDisks(t *testing.T) {
	t.Parallel()
	a, b, c := t.TempDir(), t.TempDir(), t.TempDir()
	f := startFleet(t, 1, 1, func(o *server.Options) {
		if o.Role == config.RoleNode {
			disks := config.Location{Name: "disks", Type: config.TypeFile, File: config.FileDetails{Path: a, More: []string{b}, Mirror: 2}}
			o.Config = config.Config{Path: "node.yaml", Locations: []config.Location{disks}}
		}
	}, "")
	f.put(4)
	for i, mountpath := range []string{a, b, a, b} {
		require.NoError(t, os.WriteFile(fileOf(mountpath, f.bodies[fmt.Sprint(i)]), bucket.Random(100).Body, 0o600))
	}
	scrub, err := f.Admin.StartJob(t.Context(), schemas.JobSpec{Kind: schemas.JobScrub})
	require.NoError(t, err)
	f.awaitJob(scrub)
	require.Equal(t, []int{4, 4}, []int{f.heldIn(a), f.heldIn(b)})

	for _, request := range []schemas.MountpathRequest{{Action: schemas.MountpathAttach, Path: c}, {Action: schemas.MountpathDetach, Path: a}} {
		change, err := f.Admin.ChangeMountpath(t.Context(), "n1", request)
		require.NoError(t, err)
		f.awaitJob(*change.Job)
	}
	require.Equal(t, []int{0, 4, 4}, []int{f.heldIn(a), f.heldIn(b), f.heldIn(c)})
	f.requireServed(f.photos)
}
