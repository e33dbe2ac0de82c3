package e2e

import (
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	// partSize is the least that S3 allows for any part but the last.
	partSize = 5 * mib
)

// rig is a source server and its three sites. A scenario has one to itself, with a new source
// bucket that replicates to east, and leaves it running with nothing owed for the next.
type rig struct {
	*harness.Server
	overHTTP bool
	source   bucket.Bucket
	// east and west keep versions, and flat keeps none.
	east, west, flat *site
}

// site is a bucket at the destination, which the source reaches through a proxy and the test directly.
type site struct {
	*proxy.Proxy
	name      string
	bucket    bucket.Bucket
	versioned bool
	// prefix is what the source puts before each key of the scenario's bucket.
	prefix string
}

// custom describes a rig that serves only one scenario.
type custom struct {
	settings    []string
	bucketMatch bool
	// adjust may change each site's config.
	adjust func(*harness.Site)
}

type steps func(t *testing.T, r *rig)

// scenario runs the steps in both modes, on a rig with the default settings.
func scenario(t *testing.T, run steps) {
	inBothModes(t, func(t *testing.T, overHTTP bool) { run(t, borrowRig(t, overHTTP)) })
}

// inProcess returns a rig with the default settings, for a scenario that the routes make no difference to.
func inProcess(t *testing.T) *rig {
	t.Parallel()
	return borrowRig(t, false)
}

// scenario runs the steps in both modes.
func (c custom) scenario(t *testing.T, run steps) {
	inBothModes(t, func(t *testing.T, overHTTP bool) { run(t, c.rig(t, overHTTP)) })
}

func inBothModes(t *testing.T, run func(t *testing.T, overHTTP bool)) {
	t.Parallel()
	for name, overHTTP := range map[string]bool{"in-process": false, "over-HTTP": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, overHTTP)
		})
	}
}

func (c custom) rig(t *testing.T, overHTTP bool) *rig {
	r := c.start(t, overHTTP)
	t.Cleanup(func() { r.discard(t) })
	r.newSource(t, c.bucketMatch)
	return r
}

func borrowRig(t *testing.T, overHTTP bool) (r *rig) {
	suite.mu.Lock()
	if at := slices.IndexFunc(suite.spare, func(r *rig) bool { return r.overHTTP == overHTTP }); at >= 0 {
		r = suite.spare[at]
		suite.spare = slices.Delete(suite.spare, at, at+1)
	}
	suite.mu.Unlock()
	if r == nil {
		r = custom{}.start(t, overHTTP)
	}
	t.Cleanup(func() {
		if t.Failed() || r.Races() != nil {
			r.discard(t)
			return
		}
		for _, s := range r.sites() {
			s.Heal()
		}
		suite.mu.Lock()
		defer suite.mu.Unlock()
		suite.spare = append(suite.spare, r)
	})
	r.newSource(t, false)
	return r
}

func (c custom) start(t *testing.T, overHTTP bool) *rig {
	r := &rig{overHTTP: overHTTP, east: newSite(t, "east", true), west: newSite(t, "west", true), flat: newSite(t, "flat", false)}
	options := harness.Options{Binary: suite.Binary, Parent: suite.Dir, OverHTTP: overHTTP, Settings: c.settings}
	for _, s := range r.sites() {
		config := harness.Site{Name: s.name, Endpoint: suite.destination, Bucket: s.bucket.Name, BucketMatch: c.bucketMatch}
		if config.URL = s.URL(); c.adjust != nil {
			c.adjust(&config)
		}
		options.Sites = append(options.Sites, config)
	}
	var err error
	r.Server, err = harness.Start(t.Context(), options)
	require.NoError(t, err)
	return r
}

func newSite(t *testing.T, name string, versioned bool) *site {
	s := &site{name: name, versioned: versioned, bucket: bucket.Open(suite.destination, bucket.NewName())}
	if versioned {
		s.bucket.CreateVersioned(t)
	} else {
		s.bucket.Create(t)
	}
	var err error
	s.Proxy, err = proxy.Start(suite.destination.URL)
	require.NoError(t, err)
	return s
}

func (r *rig) sites() []*site { return []*site{r.east, r.west, r.flat} }

func (r *rig) newSource(t *testing.T, bucketMatch bool) {
	r.nameSource(bucket.NewName(), bucketMatch)
	r.source.CreateVersioned(t)
	r.source.Replicate(t, bucket.Rule{Sites: "east"})
}

// nameSource makes a bucket the scenario's, whether or not it exists.
func (r *rig) nameSource(name string, bucketMatch bool) {
	r.source = bucket.Open(r.S3(), name)
	if !bucketMatch {
		for _, s := range r.sites() {
			s.prefix = r.source.Name + "/"
		}
	}
}

func (r *rig) discard(t *testing.T) {
	if t.Failed() {
		t.Logf("The source's log:\n%s", r.LogTail())
	}
	require.NoError(t, r.close())
}

func (r *rig) close() (err error) {
	for _, s := range r.sites() {
		err = errors.Join(err, s.Close())
	}
	return errors.Join(err, r.Close())
}

// cli runs a command that must succeed.
func (r *rig) cli(t *testing.T, args ...string) string {
	t.Helper()
	output, err := r.CLI(args...).Output(t.Context())
	require.NoError(t, err)
	return output
}

// url names a key or a prefix of the source bucket for the CLI.
func (r *rig) url(key string) string { return "s3://" + r.source.Name + "/" + key }

func (r *rig) restart(t *testing.T) {
	t.Helper()
	require.NoError(t, r.Restart(t.Context()))
}

// fail injects a fault into requests for the scenario's keys. The rule's prefix is that of a source key.
func (s *site) fail(match proxy.Match, times int, fault proxy.Fault) {
	match.Prefix = s.prefix + match.Prefix
	s.Inject(proxy.Rule{Match: match, Times: times, Fault: fault})
}

// always is the number of times that has no limit.
const always = 0

// requests counts the requests for the scenario's keys.
func (s *site) requests(match proxy.Match) map[proxy.Kind]int {
	match.Prefix = s.prefix + match.Prefix
	return s.Counts(match)
}

// writes counts the requests that may have changed the scenario's keys.
func (s *site) writes() map[proxy.Kind]int { return s.requests(proxy.Match{Writes: true}) }

// count is requests for a match that has a kind.
func (s *site) count(match proxy.Match) int { return s.requests(match)[match.Kind] }
