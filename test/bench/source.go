package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"

	"github.com/afterbeat/afterbeat/test/harness"
)

// source is an S3 endpoint whose bucket ends up in a sink. The rate, lag and memory workloads know no
// more of it than this, so any replicator can be measured by the same code.
type source interface {
	S3() harness.Endpoint
	// finish waits until the source has no work left, and returns its peak resident memory, or 0 if that is not known.
	finish(ctx context.Context) (byteCount, error)
	Close() error
}

// opener starts a source that delivers to a destination.
type opener func(ctx context.Context, destination harness.Endpoint) (source, error)

// direct is the destination itself.
type direct harness.Endpoint

func openDirect(_ context.Context, destination harness.Endpoint) (source, error) {
	return direct(destination), nil
}

func (d direct) S3() harness.Endpoint                    { return harness.Endpoint(d) }
func (direct) finish(context.Context) (byteCount, error) { return 0, nil }
func (direct) Close() error                              { return nil }

// afterbeat is "afterbeat up" on a new data folder, with default settings.
type afterbeat struct{ *harness.Server }

const siteName = "sink"

func (b *bench) openAfterbeat(ctx context.Context, destination harness.Endpoint) (source, error) {
	return b.startAfterbeat(ctx, destination)
}

// locationAt returns the config of a location whose bucket is at a sink.
func locationAt(at harness.Endpoint) string {
	return fmt.Sprintf("{type: aws_s3, details: {awsEndpoint: %q, pathStyle: true, bucketName: %s, bucketMatch: true, credentials: {accessKey: %q, secretKey: %q}}}",
		at.URL, bucketName, at.AccessKey, at.SecretKey)
}

// startWith starts a server with a config, and no bucket yet.
func (b *bench) startWith(ctx context.Context, config string) (afterbeat, error) {
	server, err := harness.Start(ctx, harness.Options{Binary: b.binary, Parent: b.dir, Config: config})
	return afterbeat{server}, err
}

// startBare starts a server that has no bucket yet.
func (b *bench) startBare(ctx context.Context, destination harness.Endpoint) (afterbeat, error) {
	server, err := harness.Start(ctx, harness.Options{
		Binary: b.binary, Parent: b.dir,
		Sites: []harness.Site{{Name: siteName, Endpoint: destination, Bucket: bucketName, BucketMatch: true}},
	})
	return afterbeat{server}, err
}

func (b *bench) startAfterbeat(ctx context.Context, destination harness.Endpoint) (afterbeat, error) {
	server, err := b.startBare(ctx, destination)
	if err != nil {
		return afterbeat{}, err
	}
	if err := configure(ctx, server.S3(), newBucket, versioning, replication); err != nil {
		return afterbeat{}, errors.Join(err, server.Close())
	}
	return server, nil
}

// bucketStep is a PUT to the bucket, named by its query.
type bucketStep string

// These make a bucket that replicates to the default site.
const (
	newBucket   bucketStep = ""
	versioning  bucketStep = "?versioning"
	replication bucketStep = "?replication"
)

const versioningOn = "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>"

func configure(ctx context.Context, at harness.Endpoint, steps ...bucketStep) error {
	c := newClient(at)
	defer c.close()
	documents := map[bucketStep]string{
		versioning: versioningOn,
		replication: "<ReplicationConfiguration><Role>bench</Role><Rule><Status>Enabled</Status><Prefix></Prefix>" +
			"<Destination><Bucket>arn:aws:s3:::" + bucketName + "</Bucket></Destination></Rule></ReplicationConfiguration>",
	}
	for _, step := range steps {
		if _, err := c.sendDocument(ctx, http.MethodPut, string(step), documents[step]); err != nil {
			return err
		}
	}
	return nil
}

func (a afterbeat) finish(ctx context.Context) (byteCount, error) {
	if err := a.Wait(ctx); err != nil {
		return 0, err
	}
	return knownPeak(a.PeakMemory())
}

// knownPeak gives 0 on a system that does not tell.
func knownPeak(peak int64, err error) (byteCount, error) {
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	}
	return byteCount(peak), err
}
