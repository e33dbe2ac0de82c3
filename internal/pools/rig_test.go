package pools_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/delivery"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/internal/jobs"
	"github.com/afterbeat/afterbeat/internal/jobs/moves"
	"github.com/afterbeat/afterbeat/internal/jobs/reconcile"
	"github.com/afterbeat/afterbeat/internal/periodic"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/internal/pools"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

const (
	bucket   = "photos"
	poolName = "main"
	patience = time.Minute
)

// disk is a real folder, with a way to fail each call.
type disk struct {
	backend.Store
	name string
	rig  *rig
	// written has every name that was ever written, which is cheaper to go through than the folders.
	written sync.Map
}

func (d *disk) fault(call string) error {
	if fault := d.rig.fault.Load(); fault != nil && (*fault)(d.name, call) {
		return schemas.Errorf(schemas.Unavailable, "Injected", "%s failed", call)
	}
	return nil
}

func (d *disk) Write(ctx context.Context, name string, body io.Reader, size int64) error {
	d.written.Store(name, true)
	// The bytes land even so, as when only the answer is lost.
	if err := d.Store.Write(ctx, name, body, size); err != nil {
		return err
	}
	return d.fault("write")
}

func (d *disk) Read(ctx context.Context, name string, span schemas.Span) (io.ReadCloser, error) {
	if err := d.fault("read"); err != nil {
		return nil, err
	}
	return d.Store.Read(ctx, name, span)
}

func (d *disk) Stat(ctx context.Context, name string) (backend.Stat, error) {
	if err := d.fault("stat"); err != nil {
		return backend.Stat{}, err
	}
	return d.Store.Stat(ctx, name)
}

func (d *disk) Blobs(ctx context.Context, resume string) iter.Seq2[[]backend.Stored, error] {
	if err := d.fault("list"); err != nil {
		return func(yield func([]backend.Stored, error) bool) { yield(nil, err) }
	}
	return d.Store.Blobs(ctx, resume)
}

func (d *disk) Remove(ctx context.Context, name string) error {
	if err := d.fault("remove"); err != nil {
		return err
	}
	return d.Store.Remove(ctx, name)
}

// contents returns the disk's blobs but its marker, by name, past any fault.
func (d *disk) contents(t require.TestingT) map[string]string {
	all := map[string]string{}
	for key := range d.written.Range {
		name := key.(string)
		stream, err := d.Store.Read(context.Background(), name, schemas.Span{Length: 100})
		if errors.Is(err, backend.ErrNotFound) {
			continue
		}
		require.NoError(t, err)
		data, err := io.ReadAll(stream)
		require.NoError(t, errors.Join(err, stream.Close()))
		if len(data) > 1 {
			all[name] = string(data)
		}
	}
	return all
}

// rig is a gateway with a pool of disks, its jobs, and a worker in place of Kafka and the processors. Time
// passes only when the test says so, and nothing starts a job but the test.
type rig struct {
	pools.Service
	t       *testing.T
	gateway *gateway.Gateway
	disks   []*disk
	ahead   atomic.Int64
	fault   atomic.Pointer[func(location, call string) bool]
}

func newRig(t *testing.T, disks int, adjust func(*placement.Config)) *rig {
	r := &rig{t: t}
	store, err := metadata.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "metadata.db"), func() time.Time { return time.Now().Add(time.Duration(r.ahead.Load())) })
	require.NoError(t, err)
	options := blobs.Options{Metadata: store, Delay: time.Minute, Log: zerolog.Nop()}
	var names []string
	for i := range disks + 1 {
		folder, err := file.Open(t.TempDir())
		require.NoError(t, err)
		if i == disks {
			options.Locations = append(options.Locations, blobs.Local(folder))
			break
		}
		d := &disk{Store: folder, name: fmt.Sprint("disk", i), rig: r}
		r.disks, names = append(r.disks, d), append(names, d.name)
		options.Locations = append(options.Locations, blobs.Location{Name: d.name, Store: d, Limit: 1 << 20})
	}
	config := placement.NewConfig(poolName, names...)
	config.Factor, config.WriteQuorum, config.DontCleanupTime, config.AutoRebalance = 2, 2, 0, false
	adjust(&config)
	options.Pools = []placement.Config{config}
	data := blobs.New(options)
	movement := moves.Kind{Metadata: store, Blobs: data}
	r.gateway = gateway.New(store, data, nil, zerolog.Nop())
	r.Service = pools.Service{Metadata: store, Blobs: data, Log: zerolog.Nop(), Jobs: jobs.New(jobs.Options{Metadata: store, Log: zerolog.Nop(), Kinds: map[schemas.JobKind]jobs.Kind{
		schemas.JobHeal: movement, schemas.JobRebalance: movement, schemas.JobCleanup: movement, schemas.JobReconcile: reconcile.Kind{Metadata: store, Blobs: data},
	}})}
	require.NoError(t, r.gateway.Attach(t.Context(), "gateway"))
	require.NoError(t, r.gateway.CreateBucket(t.Context(), bucket, poolName))
	require.NoError(t, data.Refresh(t.Context()))

	var running sync.WaitGroup
	running.Go(func() { r.Jobs.Run(t.Context()) })
	running.Go(func() {
		r.work(t.Context(), delivery.New(delivery.Options{Metadata: store, Blobs: data, Log: zerolog.Nop()}))
	})
	t.Cleanup(func() {
		running.Wait()
		require.NoError(t, store.Close())
	})
	return r
}

// work runs every owed move side by side, again and again.
func (r *rig) work(ctx context.Context, routes tasks.CopyRoutes) {
	for periodic.Sleep(ctx, 5*time.Millisecond) == nil {
		var round sync.WaitGroup
		for _, d := range r.disks {
			for page, err := range r.Metadata.OwedMoves(ctx, d.name, r.Metadata.Now()) {
				assert.True(r.t, err == nil || ctx.Err() != nil, err)
				for _, change := range page {
					var entry schemas.Entry
					assert.NoError(r.t, json.Unmarshal(change.Value, &entry))
					round.Go(func() {
						_ = tasks.NewMove(routes, schemas.BlobTarget{Location: entry.Target, Blob: entry.Blob}).Run(ctx)
					})
				}
			}
		}
		round.Wait()
	}
}

func (r *rig) inject(fault func(location, call string) bool) { r.fault.Store(&fault) }

// pass lets time go by, and does what a gateway does meanwhile.
func (r *rig) pass(d time.Duration) {
	ctx := r.t.Context()
	r.ahead.Add(int64(d))
	for _, d := range r.disks {
		r.Blobs.Probe(ctx, d.name)
	}
	require.NoError(r.t, r.Blobs.PublishHealth(ctx))
	_ = r.Blobs.Collect(ctx) // it fails while a disk does
	require.NoError(r.t, r.Blobs.Refresh(ctx))
}

func (r *rig) put(key, body string) error {
	_, err := r.gateway.Put(r.t.Context(), gateway.PutRequest{Bucket: bucket, Key: key, Payload: gateway.Payload{Body: bytes.NewReader([]byte(body)), Size: int64(len(body))}})
	return err
}

func (r *rig) get(key string) (string, error) {
	object, err := r.gateway.Head(r.t.Context(), gateway.Ref{Bucket: bucket, Key: key})
	if err != nil {
		return "", err
	}
	stream, err := r.gateway.Open(r.t.Context(), object, schemas.Span{Length: object.Size})
	if err != nil {
		return "", err
	}
	defer stream.Close()
	data, err := io.ReadAll(stream)
	return string(data), err
}

func (r *rig) setState(location string, state schemas.LocationState) {
	_, err := r.SetState(r.t.Context(), location, state)
	require.NoError(r.t, err)
}

// idle waits until no job is active.
func (r *rig) idle() {
	require.Eventually(r.t, func() bool {
		active, err := r.Metadata.ActiveJobs(r.t.Context())
		return err == nil && len(active) == 0
	}, patience, 10*time.Millisecond)
}

func (r *rig) run(spec schemas.JobSpec) schemas.Job {
	job, err := r.Jobs.Start(r.t.Context(), spec)
	require.NoError(r.t, err)
	r.idle()
	job, err = r.Jobs.Job(r.t.Context(), job.ID)
	require.NoError(r.t, err)
	return job
}

// onDisks counts the disks that hold each body.
func (r *rig) onDisks() map[string]int {
	counts := map[string]int{}
	for _, d := range r.disks {
		for _, body := range slices.Compact(slices.Sorted(maps.Values(d.contents(r.t)))) {
			counts[body]++
		}
	}
	return counts
}
