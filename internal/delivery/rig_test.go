package delivery_test

import (
	"context"
	"fmt"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/delivery"
	"github.com/afterbeat/afterbeat/internal/placement"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/internal/rules"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/routes/backbeat"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

const (
	bucket   = "photos"
	siteName = "offsite"
	attempts = 2
)

// source is real metadata and blobs, on a clock that tests move.
type source struct {
	store *metadata.Store
	blobs *blobs.Blobs
	dir   string
	ahead atomic.Int64
	keys  int
}

func newSource(t *testing.T) *source {
	s := &source{dir: t.TempDir()}
	var err error
	s.store, err = metadata.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "metadata.db"), func() time.Time {
		return time.Now().Add(time.Duration(s.ahead.Load()))
	})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.store.Close()) })
	disk, err := file.Open(s.dir)
	require.NoError(t, err)
	s.blobs = blobs.New(blobs.Options{Metadata: s.store, Locations: []blobs.Location{blobs.Local(disk)}, Delay: time.Minute})
	require.NoError(t, s.store.CreateBucket(t.Context(), bucket, placement.DefaultPool))
	require.NoError(t, s.store.EditBucket(t.Context(), bucket, nil, func(b *metadata.Bucket) error {
		b.Versioning = metadata.VersioningEnabled
		b.Replication = &metadata.Replication{Rules: []metadata.Rule{{
			Enabled: true, DeleteMarkers: true, Destinations: []metadata.Destination{{Site: siteName, StorageType: "aws_s3"}},
		}}}
		return nil
	}))
	return s
}

// rig is one key of a source, its site, and the worker that the test runs by hand.
type rig struct {
	*source
	t       require.TestingT
	ctx     context.Context
	key     string
	site    *faultySite
	service *delivery.Service
	routes  tasks.Routes
	task    *tasks.Replication
}

func (s *source) rig(t require.TestingT, versioned bool) *rig {
	s.keys++
	r := &rig{source: s, t: t, ctx: context.Background(), key: fmt.Sprintf("/a//b +%%2F?#é/../%d/", s.keys)}
	r.site = &faultySite{versioned: versioned, uploads: map[string]*siteUpload{}}
	r.service = delivery.New(delivery.Options{
		Metadata: s.store, Blobs: s.blobs, Policy: metadata.Policy{Recheck: time.Minute}, Log: zerolog.Nop(),
		Sites: replicas.Sites{{Site: rules.Site{Name: siteName, Type: "aws_s3", BucketMatch: true}, Backend: r.site}},
	})
	r.routes = r.service
	r.restartWorker()
	return r
}

// bothWays runs a test with the routes in process, and over HTTP.
func bothWays(t *testing.T, test func(*testing.T, *rig)) {
	t.Run("in process", func(t *testing.T) { test(t, newSource(t).rig(t, true)) })
	t.Run("over HTTP", func(t *testing.T) {
		r := newSource(t).rig(t, true)
		keys := auth.StaticKeys{{AccessKey: "service", SecretKey: "secret", Role: auth.Service}}
		server := httptest.NewServer(backbeat.NewHandler(backbeat.Options{Routes: r.service, Verifier: auth.NewVerifier(keys, time.Now), Log: zerolog.Nop()}))
		t.Cleanup(server.Close)
		client := backbeat.NewClient(backbeat.ClientOptions{URLs: []string{server.URL}, AccessKey: "service", SecretKey: "secret"})
		t.Cleanup(client.Close)
		r.routes = client
		r.restartWorker()
		test(t, r)
	})
}

// restartWorker replaces the worker with one that remembers nothing.
func (r *rig) restartWorker() {
	claim, err := r.routes.Claim(r.ctx, siteName, 0)
	require.NoError(r.t, err)
	r.task = tasks.NewReplication(r.routes, schemas.Target{Site: siteName, Bucket: bucket, Key: r.key, Claim: claim}, attempts)
}

// settle runs the task as the processor would, until it has nothing left.
func (r *rig) settle() {
	var err error
	for range 50 {
		if err = r.task.Run(r.ctx); err == nil {
			return
		}
	}
	require.NoError(r.t, err)
}

func (r *rig) ingest(body string, commit func(metadata.NewBlob) error) {
	require.NoError(r.t, r.blobs.Write(r.ctx, blobs.Origin{Pool: placement.DefaultPool}, strings.NewReader(body), int64(len(body)), commit))
}

// put writes a version: as a multipart upload if it has several parts.
func (r *rig) put(attributes schemas.Attributes, parts ...string) metadata.Version {
	write := metadata.Write{Bucket: bucket, Key: r.key, Attributes: attributes, Size: int64(len(strings.Join(parts, "")))}
	var written metadata.Written
	var err error
	if len(parts) == 1 {
		r.ingest(parts[0], func(blob metadata.NewBlob) error {
			write.Blob, write.ETag, write.Content.Parts = &blob, fmt.Sprintf("%x", blob.MD5), []metadata.Part{{Blob: blob.Name, Size: blob.Size}}
			written, err = r.store.Put(r.ctx, write)
			return err
		})
		return written.Version
	}
	upload, err := r.store.CreateUpload(r.ctx, metadata.Upload{Bucket: bucket, Key: r.key})
	require.NoError(r.t, err)
	for i, body := range parts {
		r.ingest(body, func(blob metadata.NewBlob) error {
			part := metadata.Part{Blob: blob.Name, Size: blob.Size}
			write.Content.Parts = append(write.Content.Parts, part)
			return r.store.PutPart(r.ctx, upload, metadata.UploadPart{Part: part, Number: i + 1}, blob)
		})
	}
	write.Completes, write.Content.Upload = true, upload.ID
	written, err = r.store.Put(r.ctx, write)
	require.NoError(r.t, err)
	return written.Version
}

func (r *rig) write(parts ...string) metadata.Version { return r.put(schemas.Attributes{}, parts...) }

func (r *rig) delete(id metadata.Stamp) metadata.Version {
	written, err := r.store.Delete(r.ctx, bucket, r.key, string(id), nil)
	require.NoError(r.t, err)
	return written.Version
}

func (r *rig) tag(v metadata.Version, value string) {
	_, err := r.store.SetTags(r.ctx, bucket, r.key, string(v.ID), []schemas.Pair{{Name: "t", Value: value}})
	require.NoError(r.t, err)
}

func (r *rig) replay() {
	_, err := r.service.Retry(r.ctx, schemas.Selection{Bucket: bucket, Prefix: r.key, Exact: true})
	require.NoError(r.t, err)
}

func (r *rig) replica(v metadata.Version) metadata.Replica {
	replicas, err := r.store.Replicas(r.ctx, v)
	require.NoError(r.t, err)
	require.Len(r.t, replicas, 1)
	return replicas[0]
}

// once makes the first request of a kind meet a fault, after doing something else meanwhile.
func (r *rig) once(kind string, outcome fault, meanwhile ...func()) {
	done := false
	r.site.next = func(request string) fault {
		if done || request != kind {
			return none
		}
		done = true
		for _, action := range meanwhile {
			action()
		}
		return outcome
	}
}

// history returns the bodies at the site, oldest first, with "-" for a delete marker.
func (r *rig) history() (bodies []string) {
	for _, v := range r.site.versions {
		if v.marker {
			v.body = []byte("-")
		}
		bodies = append(bodies, string(v.body))
	}
	return bodies
}
