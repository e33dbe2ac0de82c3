package main

import (
	"context"
	"errors"
	"time"

	"github.com/rs/zerolog"

	"github.com/afterbeat/afterbeat/internal/backend/file"
	"github.com/afterbeat/afterbeat/internal/blobs"
	"github.com/afterbeat/afterbeat/internal/datadir"
	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/metadata"
)

// seeders is many, since writers that wait together share a commit.
const seeders = 512

// seed stops the server, writes objects into its data folder with the function that serves a PUT, and
// starts it again. That spares only HTTP and the signatures.
func (a afterbeat) seed(ctx context.Context, objects []object) error {
	if err := a.Stop(); err != nil {
		return err
	}
	if err := writeInto(ctx, a.DataDir(), objects); err != nil {
		return err
	}
	return a.Restart(ctx)
}

func writeInto(ctx context.Context, folder string, objects []object) (err error) {
	dir, err := datadir.Open(folder)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, dir.Close()) }()
	disk, err := file.Open(dir.BlobsPath())
	if err != nil {
		return err
	}
	store, err := metadata.OpenSQLite(ctx, dir.MetadataPath(), time.Now)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	g := gateway.New(store, blobs.New(blobs.Options{Metadata: store, Locations: []blobs.Location{blobs.Local(disk)}, Delay: time.Hour}), nil, zerolog.Nop())
	return inParallel(ctx, min(seeders, len(objects)), len(objects), 0, func(ctx context.Context, i int, _ []byte) error {
		o := objects[i]
		_, err := g.Put(ctx, gateway.PutRequest{Bucket: bucketName, Key: o.key(), Payload: gateway.Payload{Body: o.span(0, o.size), Size: o.size}})
		return err
	})
}
