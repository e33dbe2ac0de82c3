package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/afterbeat/afterbeat/schemas"
)

const adoptedHome = "locationConstraints:\n  adopted: %s\npools:\n  default: {locations: [adopted]}\n"

// reconcile compares the job at a tenth of the keys and at all of them.
func (b *bench) reconcile(ctx context.Context) error {
	b.printf("\nReconcile: keys of %d bytes that are only at the sink, under up, which is started anew for each job\n", jobObjectSize)
	b.printf("  The first job adopts them all, and the second has nothing to do.\n")
	var adopt, again [2]measurement
	for i, keys := range []int{b.keys / 10, b.keys} {
		var err error
		if adopt[i], again[i], err = b.runReconciles(ctx, keys); err != nil {
			return fmt.Errorf("%d keys: %w", keys, err)
		}
	}
	b.printf("  With ten times the keys:\n")
	b.printRatios("adopt", adopt[0], adopt[1])
	b.printRatios("again", again[0], again[1])
	return nil
}

func (b *bench) runReconciles(ctx context.Context, keys int) (adopt, again measurement, err error) {
	e := estate{bench: b, shelf: startShelf(keys), keys: keys}
	defer e.shelf.Close()
	if e.afterbeat, err = b.startWith(ctx, fmt.Sprintf(adoptedHome, locationAt(e.shelf.endpoint()))); err != nil {
		return adopt, again, err
	}
	defer func() { err = errors.Join(err, e.Close()) }()
	if err := errors.Join(e.shelf.stock(b.content.objects(0, keys, jobObjectSize)), configure(ctx, e.S3(), newBucket)); err != nil {
		return adopt, again, err
	}
	b.printf("  %d keys\n", keys)
	b.printJobHeader()
	if adopt, err = e.timeReconcile(ctx, "adopt", keys); err == nil {
		again, err = e.timeReconcile(ctx, "again", 0)
	}
	return adopt, again, err
}

// timeReconcile checks that the job imports so many objects, and that the bucket then has all the keys.
func (e estate) timeReconcile(ctx context.Context, name string, imports int) (measurement, error) {
	m, job, err := e.timeJob(ctx, name, schemas.JobSpec{Kind: schemas.JobReconcile, Bucket: bucketName}, 0)
	if err != nil {
		return m, err
	}
	operator := e.operator()
	defer operator.Close()
	overview, err := operator.Overview(ctx)
	if err != nil {
		return m, err
	}
	if held := overview.Pools[0].Blobs.Count; job.Progress.Moved.Count != int64(imports) || held != int64(e.keys) {
		return m, fmt.Errorf("%s imported %d objects and should have %d, and the pool has %d of %d", name, job.Progress.Moved.Count, imports, held, e.keys)
	}
	c := newClient(e.S3())
	defer c.close()
	last, err := c.sendDocument(ctx, http.MethodHead, "/"+keyOf(e.keys-1), "")
	if want := e.shelf.slot(e.keys - 1).etag(); err == nil && last.etag != want {
		err = fmt.Errorf("the last key has the ETag %s, and at the sink %s", last.etag, want)
	}
	return m, err
}
