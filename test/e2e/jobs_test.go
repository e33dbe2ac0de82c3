package e2e

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
)

// The exit codes of a command that follows a job.
const (
	clean   = 0
	unclean = 1
)

// report is what a job's command prints.
type report struct {
	schemas.Job
	Findings []schemas.Finding `json:"findings"`
}

// named returns each finding as its kind and key.
func (r report) named() (names []string) {
	for _, finding := range r.Findings {
		names = append(names, string(finding.Kind)+" "+finding.Key)
	}
	return names
}

// report runs a command that prints a job, and checks its exit code.
func (r *rig) report(t *testing.T, code int, args ...string) (printed report) {
	t.Helper()
	result, err := r.CLI(append(args, "--json")...).Run(t.Context())
	require.NoError(t, err)
	require.Equal(t, code, result.Code, "afterbeat %v\n%s\n%s", args, result.Stdout, result.Stderr)
	require.NoError(t, json.Unmarshal([]byte(result.Stdout), &printed), result.Stderr)
	return printed
}

// job runs a job on the scenario's whole bucket.
func (r *rig) job(t *testing.T, code int, kind string, s *site, flags ...string) report {
	t.Helper()
	return r.report(t, code, append([]string{kind, r.url(""), "--site", s.name}, flags...)...)
}

// requireVerified checks that a deep verify finds nothing.
func (r *rig) requireVerified(t *testing.T, s *site) {
	t.Helper()
	require.Empty(t, r.job(t, clean, "verify", s, "--deep").Findings)
}

// stored returns the source's versions as they were written, without the status that GET derives.
func (r *rig) stored(t *testing.T) []bucket.Version {
	t.Helper()
	versions := r.source.Contents(t, "")
	for _, version := range versions {
		for _, s := range r.sites() {
			delete(version.Metadata, s.name+"-replication-status")
			delete(version.Metadata, s.name+"-version-id")
		}
	}
	return versions
}

// replicas returns what the site has, under the source's keys.
func (s *site) replicas(t *testing.T) []bucket.Version {
	t.Helper()
	found := s.bucket.Contents(t, s.prefix)
	for i := range found {
		found[i].Key = strings.TrimPrefix(found[i].Key, s.prefix)
	}
	return found
}

// requireShows checks that the site's current objects have the keys and bytes of these, and no others.
func (s *site) requireShows(t *testing.T, versions ...bucket.Version) {
	t.Helper()
	digests := func(versions []bucket.Version) (lines []string) {
		for _, version := range versions {
			lines = append(lines, version.Key+" "+summarize(version).SHA256)
		}
		return lines
	}
	require.Equal(t, digests(bucket.ByKey(versions)), digests(current(s.replicas(t))), "what %s shows", s.name)
}

// replica returns the site's current object under a source key, with the site's own key and id.
func (s *site) replica(t *testing.T, key string) bucket.Version {
	t.Helper()
	found := current(s.bucket.Contents(t, s.prefix+key))
	at := slices.IndexFunc(found, func(version bucket.Version) bool { return version.Key == s.prefix+key })
	require.GreaterOrEqual(t, at, 0, "%s does not show %q", s.name, key)
	return found[at]
}

// alter overwrites a replica with one that differs in a bit, and has the same size and attributes. It
// returns the replica as it was.
func (s *site) alter(t *testing.T, key string) bucket.Version {
	t.Helper()
	was := s.replica(t, key)
	altered := was.Object
	altered.Body = slices.Clone(was.Body)
	altered.Body[len(altered.Body)/2] ^= 1
	if strings.Contains(*s.bucket.Head(t, was).ETag, "-") {
		s.bucket.PutInParts(t, was.Key, altered, partSize)
	} else {
		s.bucket.Put(t, was.Key, altered)
	}
	return was
}

// putMany writes small objects under a prefix.
func (r *rig) putMany(t *testing.T, prefix string, count int) (versions []bucket.Version) {
	t.Helper()
	for i := range count {
		versions = append(versions, r.put(t, fmt.Sprintf("%s%03d", prefix, i)))
	}
	return versions
}

// churners is how many writers churn has.
const churners = 3

// churn overwrites and deletes loadStep's keys for as long as during runs.
func (r *rig) churn(t *testing.T, during func()) {
	var stopped atomic.Bool
	var steps atomic.Int64
	var load sync.WaitGroup
	defer load.Wait()
	defer stopped.Store(true)
	for writer := range churners {
		load.Go(func() {
			for step := 0; !stopped.Load(); step++ {
				version, err := loadStep(t.Context(), r.source, writer, step)
				// A backlog that only grew would be a true finding, so each writer lets its write arrive.
				for pending := !version.Marker; err == nil && pending && !stopped.Load(); time.Sleep(10 * time.Millisecond) {
					var head *s3.HeadObjectOutput
					head, err = r.source.Client.HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: &r.source.Name, Key: &version.Key, VersionId: &version.ID})
					pending = err == nil && head.ReplicationStatus == types.ReplicationStatusPending
				}
				if !assert.NoError(t, err) {
					return
				}
				steps.Add(1)
			}
		})
	}
	await(t, "the load is under way", func() bool { return t.Failed() || steps.Load() >= 3*churners })
	during()
}
