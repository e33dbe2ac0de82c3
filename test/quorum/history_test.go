//go:build integration

package quorum

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server"
	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/postgres"
	"github.com/afterbeat/afterbeat/test/proxy"
)

const (
	clients     = 6
	opsPerPhase = 50
	// phasesPerKey keeps each key's history short, so that one which fails can be read.
	phasesPerKey = 3
	// tagged begins the keys whose one version has its tags edited.
	tagged = "tagged"
)

// recorder runs clients, and records what they were told.
type recorder struct {
	t       *testing.T
	buckets []bucket.Bucket
	names   []string
	clock   atomic.Int64

	mu      sync.Mutex
	history map[string][]op
	// shown has the ids of each key that a client has been told of, and so may name.
	shown map[string][]string
	// bodies has the ETag of the bytes of each version that has been read, which names its write.
	bodies map[string]string
	writes []write
	failed int
}

// write is a PUT, whose token is its ETag, or a DELETE.
type write struct {
	op
	key, token string
	// refused means that it was told that nothing was changed.
	refused bool
}

func etagOf(body []byte) string { return fmt.Sprintf(`"%x"`, md5.Sum(body)) }

func (r *recorder) note(key string, o op) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.history[key] = append(r.history[key], o)
	if (o.kind == add || o.kind == current) && o.id != "" && !slices.Contains(r.shown[key], o.id) {
		r.shown[key] = append(r.shown[key], o.id)
		slices.Sort(r.shown[key])
	}
}

// recent returns one of a key's highest ids.
func (r *recorder) recent(random *rand.Rand, key string) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if shown := r.shown[key]; len(shown) > 0 {
		return shown[max(0, len(shown)-1-random.IntN(3))]
	}
	return ""
}

// one makes one request.
func (r *recorder) one(ctx context.Context, random *rand.Rand, key string) {
	at := random.IntN(len(r.buckets))
	b, id := r.buckets[at], r.recent(random, key)
	o := op{peer: r.names[at], start: r.clock.Add(1)}
	var w write
	var err error
	switch choice := random.IntN(20); {
	case choice < 5 || id == "":
		object := bucket.Random([]int{20, 20, 20, large}[random.IntN(4)])
		var v bucket.Version
		v, err = b.TryPut(ctx, key, object)
		o.kind, o.id, w.token = add, v.ID, etagOf(object.Body)
	case choice < 6:
		var v bucket.Version
		v, err = b.TryDelete(ctx, key)
		o.kind, o.id, o.marker = add, v.ID, true
	case choice < 8:
		_, err = b.Client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.Name, Key: &key, VersionId: &id})
		o.kind, o.id = remove, id
	case choice < 13:
		o.kind = current
		o.id, err = r.read(ctx, b, key)
	case choice < 15:
		var out *s3.ListObjectVersionsOutput
		if out, err = b.Client.ListObjectVersions(ctx, &s3.ListObjectVersionsInput{Bucket: &b.Name, Prefix: &key}); err == nil {
			if o.kind, o.id = absent, id; slices.ContainsFunc(out.Versions, func(v types.ObjectVersion) bool { return *v.VersionId == id }) ||
				slices.ContainsFunc(out.DeleteMarkers, func(v types.DeleteMarkerEntry) bool { return *v.VersionId == id }) {
				o.kind = present
			}
		}
	case choice < 16:
		_, err = get(ctx, b, key, id)
		switch o.kind, o.id = present, id; statusOf(err) {
		case http.StatusNotFound:
			o.kind, err = absent, nil
		case http.StatusMethodNotAllowed: // a marker
			err = nil
		}
	case choice < 17:
		var out *s3.ListObjectsV2Output
		if out, err = b.Client.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: &b.Name, Prefix: &key}); err == nil && len(out.Contents) > 0 {
			o.id = *out.Contents[0].ETag // which resolve turns into an id
		}
		o.kind = listedCurrent
	case choice < 18:
		key, o.kind, o.id = tagged+key, setTags, strconv.FormatInt(o.start, 10)
		_, err = b.Client.PutObjectTagging(ctx, &s3.PutObjectTaggingInput{Bucket: &b.Name, Key: &key, Tagging: &types.Tagging{TagSet: []types.Tag{{Key: new("n"), Value: new(o.id)}}}})
	default:
		var tags map[string]string
		key = tagged + key
		tags, err = tagsOf(ctx, b, key)
		o.kind, o.id = readTags, tags["n"]
	}
	o.end = r.clock.Add(1)
	r.conclude(key, o, w, err)
}

// listedCurrent is current, by ETag.
const listedCurrent kind = "listed"

func (r *recorder) read(ctx context.Context, b bucket.Bucket, key string) (string, error) {
	v, err := get(ctx, b, key, "")
	if statusOf(err) == http.StatusNotFound {
		return "", nil
	}
	if err == nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.bodies[v.ID] = etagOf(v.Body)
	}
	return v.ID, err
}

func (r *recorder) conclude(key string, o op, w write, err error) {
	// A request that meets a restart has no status, or a body that breaks off.
	if status := statusOf(err); status != 0 && status != http.StatusServiceUnavailable {
		r.t.Errorf("%+v: %v", o, err)
	}
	if w.refused = err != nil && strings.Contains(err.Error(), "Nothing was changed"); err != nil {
		o.end = never
	}
	if err == nil || !w.refused && (o.kind == remove || o.kind == setTags) {
		r.note(key, o)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err != nil {
		r.failed++
	}
	if w.op, w.key = o, key; o.kind == add {
		r.writes = append(r.writes, w)
	}
}

// resolve completes the history with the writes that failed and yet took effect, and checks that each version
// has the bytes of its write. A version that was removed has been shown to a client, so all are accounted for.
func (r *recorder) resolve(final bucket.Bucket) {
	out, err := final.Client.ListObjectVersions(r.t.Context(), &s3.ListObjectVersionsInput{Bucket: &final.Name, Prefix: new("k")})
	require.NoError(r.t, err)
	require.False(r.t, aws.ToBool(out.IsTruncated))
	idOf, acknowledged := map[string]string{"": ""}, map[string]bool{}
	for _, v := range out.Versions {
		r.bodies[*v.VersionId] = *v.ETag
	}
	for id, etag := range r.bodies {
		idOf[etag] = id
	}
	for _, w := range r.writes {
		switch id := idOf[w.token]; {
		case w.end != never:
			if acknowledged[w.id] = true; !w.marker {
				require.Contains(r.t, []string{"", w.token}, r.bodies[w.id], "the bytes of %+v", w.op)
				idOf[w.token] = w.id
			}
		case id != "":
			require.False(r.t, w.refused, "%+v was told that nothing was changed", w.op)
			w.id = id
			r.note(w.key, w.op)
		}
	}
	// A marker has no bytes to tell its write by, so it is granted the earliest that failed.
	for _, marker := range out.DeleteMarkers {
		if acknowledged[*marker.VersionId] {
			continue
		}
		o := op{kind: add, id: *marker.VersionId, marker: true, start: never, end: never}
		for _, w := range r.writes {
			if w.key == *marker.Key && w.marker && w.end == never && !w.refused {
				o.start = min(o.start, w.start)
			}
		}
		require.NotEqual(r.t, int64(never), o.start, "nobody wrote the marker %s", o.id)
		r.note(*marker.Key, o)
	}
	for _, history := range r.history {
		for i, o := range history {
			if id, known := idOf[o.id]; o.kind == listedCurrent {
				require.True(r.t, known, "nobody wrote %+v", o)
				history[i].kind, history[i].id = current, id
			}
		}
	}
}

// disturb gives each link a new fault or none, or restarts a peer.
func disturb(t *testing.T, mesh servertest.Mesh, random *rand.Rand) {
	switch victim := mesh[random.IntN(len(mesh))]; random.IntN(6) {
	case 0:
		require.NoError(t, victim.Close())
		victim.Start(t, victim.Options)
	case 1:
		connect(mesh, slices.DeleteFunc(slices.Clone(mesh), func(p peer) bool { return p == victim })...)
	default:
		faults := []proxy.Fault{nil, nil, proxy.Reset, proxy.Reset, on("merge", proxy.Reset), on("merge", proxy.LoseReply), on("", proxy.Reset)}
		for _, from := range mesh {
			for _, to := range mesh {
				if to != from {
					setFault(from.To[to.Name], faults[random.IntN(len(faults))])
				}
			}
		}
	}
}

// record runs clients on all peers while links fail, and returns what is wrong with the history.
func record(t *testing.T, mesh servertest.Mesh, seed uint64, phases int) error {
	r := &recorder{t: t, history: map[string][]op{}, shown: map[string][]string{}, bodies: map[string]string{}}
	for _, p := range mesh {
		r.buckets, r.names = append(r.buckets, p.Backup), append(r.names, p.Name)
	}
	var keys []string
	for i := range phases / phasesPerKey {
		keys = append(keys, fmt.Sprintf("k%d", i))
		mesh[0].Backup.Put(t, tagged+keys[i], bucket.Random([]int{10, large}[i%2]))
	}
	mesh[0].Await(t, servertest.Settled)

	turns := make(chan string)
	var running sync.WaitGroup
	for client := range uint64(clients) {
		random := rand.New(rand.NewPCG(seed, client+1))
		running.Go(func() {
			for key := range turns {
				r.one(t.Context(), random, key)
			}
		})
	}
	random := rand.New(rand.NewPCG(seed, 0))
	for phase := range phases {
		disturb(t, mesh, random) // while the last requests are under way
		for range opsPerPhase {
			turns <- keys[phase/phasesPerKey]
		}
	}
	close(turns)
	running.Wait()

	connect(mesh, mesh...)
	for _, key := range keys {
		for _, p := range mesh {
			o := op{kind: current, peer: p.Name, start: r.clock.Add(1)}
			id, err := r.read(t.Context(), p.Backup, key)
			require.NoError(t, err)
			o.id, o.end = id, r.clock.Add(1)
			r.note(key, o)
		}
	}
	servertest.Eventually(t, func(c *assert.CollectT) {
		for _, p := range mesh[1:] {
			require.Equal(c, pagedVersions(t, mesh[0], 1000), pagedVersions(t, p, 1000))
		}
	})
	r.resolve(mesh[0].Backup)
	t.Logf("%d of %d requests failed", r.failed, phases*opsPerPhase)
	require.Less(t, r.failed, phases*opsPerPhase*3/4, "too few have succeeded for the check to mean much")
	var problems []error
	for key, history := range r.history {
		if err := check(history); err != nil {
			problems = append(problems, fmt.Errorf("%s: %w\nin %+v", key, err, history))
		}
	}
	return errors.Join(problems...)
}

// A seed fixes the faults and the clients' choices, and not how their requests interleave.
// AFTERBEAT_TEST_SEEDS runs more of them.
func TestHistoriesUnderPartitionsAreLinearizable(t *testing.T) {
	t.Parallel()
	seeds, _ := strconv.ParseUint(os.Getenv("AFTERBEAT_TEST_SEEDS"), 10, 32)
	for seed := range max(seeds, 1) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			require.NoError(t, record(t, start(t, func(name string, options *server.Options) {
				if skewed(name, options); name == "paris" {
					options.Settings.DatabaseURL = config.NewSecret(postgres.URL(t))
				}
			}), seed, 4*phasesPerKey))
		})
	}
}

func TestCheckFailsWithoutQuorum(t *testing.T) {
	t.Parallel()
	mesh := start(t, nil)
	choose(t, schemas.Eventual, mesh...)
	require.ErrorContains(t, record(t, mesh, 0, phasesPerKey), "no order explains")
}
