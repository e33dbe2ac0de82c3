package pools

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/test/bucket"
)

type digest [sha256.Size]byte

// ledger is what the bucket has acknowledged. It is safe for concurrent use.
type ledger struct {
	mu     sync.Mutex
	bodies map[string][]byte
	// blobs names the bytes of those bodies: by the key, and for a part also by its number.
	blobs map[digest]string
	turn  atomic.Int64
}

// set takes nil for a delete.
func (l *ledger) set(key string, body []byte, inParts bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.bodies == nil {
		l.bodies, l.blobs = map[string][]byte{}, map[digest]string{}
	}
	if former, had := l.bodies[key]; had {
		delete(l.bodies, key)
		delete(l.blobs, sha256.Sum256(former))
		for part := range slices.Chunk(former, partSize) {
			delete(l.blobs, sha256.Sum256(part))
		}
	}
	if body == nil {
		return
	}
	if l.bodies[key] = body; !inParts {
		l.blobs[sha256.Sum256(body)] = key
		return
	}
	for i, part := range slices.Collect(slices.Chunk(body, partSize)) {
		l.blobs[sha256.Sum256(part)] = fmt.Sprintf("%s part %d", key, i+1)
	}
}

func (l *ledger) snapshot() (bodies map[string][]byte, blobs map[digest]string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.bodies), maps.Clone(l.blobs)
}

// gateway returns the bucket by way of each gateway in turn.
func (r *rig) gateway() bucket.Bucket { return r.through[int(r.ledger.turn.Add(1))%len(r.through)] }

func (r *rig) tryPut(key string, size int) error {
	object := bucket.Random(size)
	_, err := r.gateway().TryPut(r.t.Context(), key, object)
	if err == nil {
		r.ledger.set(key, object.Body, false)
	}
	return err
}

func (r *rig) put(key string, size int) {
	r.t.Helper()
	require.NoError(r.t, r.tryPut(key, size))
}

// putInParts writes an object of two parts.
func (r *rig) putInParts(key string) {
	r.t.Helper()
	r.ledger.set(key, r.gateway().PutInParts(r.t, key, bucket.Random(partSize+small), partSize).Body, true)
}

// seed writes small objects whose keys are a prefix and a number.
func (r *rig) seed(prefix string, count int) {
	r.t.Helper()
	var writes errgroup.Group
	writes.SetLimit(16)
	for i := range count {
		writes.Go(func() error { return r.tryPut(fmt.Sprintf("%s%03d", prefix, i), small) })
	}
	require.NoError(r.t, writes.Wait())
}

func (r *rig) delete(key string) {
	r.t.Helper()
	r.gateway().Delete(r.t, key)
	r.ledger.set(key, nil, false)
}

func (r *rig) tryRead(key string, want []byte) error {
	got, err := get(r.t.Context(), r.gateway(), key)
	if err != nil {
		return fmt.Errorf("GET %s: %w", key, err)
	}
	if !bytes.Equal(want, got) {
		return fmt.Errorf("GET %s gave other bytes than were written", key)
	}
	return nil
}

// requireServed reads every object.
func (r *rig) requireServed() {
	r.t.Helper()
	bodies, _ := r.ledger.snapshot()
	for key, body := range bodies {
		require.NoError(r.t, r.tryRead(key, body))
	}
}

func (r *rig) requireRefused(status int, err error) {
	r.t.Helper()
	var answer *awshttp.ResponseError
	require.ErrorAs(r.t, err, &answer)
	require.Equal(r.t, status, answer.HTTPStatusCode(), err)
}

// load repeats a request, of which none may fail.
type load struct {
	rig    *rig
	rounds atomic.Int64
	// stop returns once the last request has ended.
	stop func()
}

func (r *rig) startLoad(pace time.Duration, request func(round int) error) *load {
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	l := &load{rig: r, stop: func() { cancel(); running.Wait() }}
	r.t.Cleanup(l.stop)
	running.Go(func() {
		for ticks := time.Tick(pace); ctx.Err() == nil; <-ticks {
			if err := request(int(l.rounds.Load())); r.t.Context().Err() == nil {
				assert.NoError(r.t, err)
			}
			l.rounds.Add(1)
		}
	})
	return l
}

// await returns after so many more requests.
func (l *load) await(rounds int) {
	l.rig.t.Helper()
	target := l.rounds.Load() + int64(rounds)
	l.rig.eventually(func(c *assert.CollectT) { require.Greater(c, l.rounds.Load(), target) })
}

// startReads goes round the objects that there are now, which must stay as they are.
func (r *rig) startReads() *load {
	bodies, _ := r.ledger.snapshot()
	keys := slices.Sorted(maps.Keys(bodies))
	return r.startLoad(50*time.Millisecond, func(round int) error {
		key := keys[round%len(keys)]
		return r.tryRead(key, bodies[key])
	})
}

// startWrites writes new keys under a prefix, of another size than small, and reads each at once.
func (r *rig) startWrites(prefix string) *load {
	return r.startLoad(200*time.Millisecond, func(round int) error {
		key := fmt.Sprint(prefix, round)
		if err := r.tryPut(key, 3*small); err != nil {
			return fmt.Errorf("PUT %s: %w", key, err)
		}
		bodies, _ := r.ledger.snapshot()
		return r.tryRead(key, bodies[key])
	})
}
