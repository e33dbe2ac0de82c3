package e2e

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

// await polls on the test's own goroutine, so that done may use require.
func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(harness.Patience)
	for pause := 10 * time.Millisecond; !done(); pause = min(2*pause, 250*time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "gave up waiting until %s", what)
		time.Sleep(pause)
	}
}

// settle waits until nothing is pending or failed, and every event is published.
func (r *rig) settle(t *testing.T) {
	t.Helper()
	require.NoError(t, r.Wait(t.Context()))
}

// status returns a version's x-amz-replication-status.
func (r *rig) status(t *testing.T, version bucket.Version) schemas.Status {
	t.Helper()
	return schemas.Status(r.source.Head(t, version).ReplicationStatus)
}

// statusAt returns a version's status at one site.
func (r *rig) statusAt(t *testing.T, s *site, version bucket.Version) schemas.Status {
	t.Helper()
	return schemas.Status(r.source.Head(t, version).Metadata[s.name+"-replication-status"])
}

func (r *rig) awaitStatus(t *testing.T, s *site, want schemas.Status, versions ...bucket.Version) {
	t.Helper()
	for _, version := range versions {
		await(t, fmt.Sprintf("%q is %s at %s", version.Key, want, s.name), func() bool { return r.statusAt(t, s, version) == want })
	}
}

func (r *rig) siteStatus(t *testing.T, s *site) schemas.SiteStatus {
	t.Helper()
	status, err := r.Status(t.Context(), s.name)
	require.NoError(t, err)
	return status
}

// requireHolds checks that the site has these source versions and nothing else, with each key's in
// the order given. It returns them as the site has them, sorted by key.
func (s *site) requireHolds(t *testing.T, versions ...bucket.Version) []bucket.Version {
	t.Helper()
	var want []summary
	for _, version := range bucket.ByKey(versions) {
		if !version.Marker {
			marks := map[string]string{"scal-replication-status": "REPLICA", "scal-version-id": version.ID}
			maps.Copy(marks, version.Metadata)
			version.Metadata = marks
		}
		want = append(want, summarize(version))
	}
	found := s.bucket.Contents(t, s.prefix)
	var have []summary
	for i := range found {
		found[i].Key = strings.TrimPrefix(found[i].Key, s.prefix)
		have = append(have, summarize(withoutPartMarks(found[i])))
	}
	require.Equal(t, want, have, "what %s holds", s.name)
	require.Empty(t, s.bucket.OpenUploads(t, s.prefix), "uploads left open at %s", s.name)
	return found
}

// withoutPartMarks leaves out the marks that a replica has only if it went in parts. The restore's tests
// hold them to the source's ETags.
func withoutPartMarks(replica bucket.Version) bucket.Version {
	replica.Metadata = maps.Clone(replica.Metadata)
	delete(replica.Metadata, "scal-etag")
	delete(replica.Metadata, "scal-parts")
	return replica
}

// summary is a version in a form that makes a readable difference.
type summary struct {
	Key      string
	Marker   bool
	Size     int
	SHA256   string
	Headers  string
	Metadata string
	Tags     string
}

func summarize(v bucket.Version) summary {
	return summary{
		Key: v.Key, Marker: v.Marker, Size: len(v.Body), SHA256: fmt.Sprintf("%x", sha256.Sum256(v.Body)),
		Headers: fmt.Sprintf("%+v", v.Headers), Metadata: fmt.Sprintf("%q", v.Metadata), Tags: fmt.Sprintf("%q", v.Tags),
	}
}

// put writes a small object with random bytes.
func (r *rig) put(t *testing.T, key string) bucket.Version {
	t.Helper()
	return r.source.Put(t, key, bucket.Random(kib))
}

// warm replicates a first object to east. A worker takes whatever was owed before it began for a
// possible repeat, and after this nothing is.
func (r *rig) warm(t *testing.T) bucket.Version {
	t.Helper()
	version := r.put(t, "warm")
	r.awaitStatus(t, r.east, schemas.Completed, version)
	return version
}
