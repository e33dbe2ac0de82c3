package replicas

import (
	"context"
	"fmt"
	"iter"
	"strings"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/patience"
)

// Reader reads one source bucket's replicas for a job, by the source's keys. It is backend.Catalog, but
// rides out a short outage.
type Reader struct {
	site   Site
	bucket string
}

// Reader returns the reader of a source bucket's replicas.
func (s Site) Reader(bucket string) Reader { return Reader{site: s, bucket: bucket} }

func (r Reader) key(key string) string { return r.site.Key(r.bucket, key) }

// Sorts is backend.Catalog's.
func (r Reader) Sorts(key string) bool { return r.site.Catalog.Sorts(r.key(key)) }

// History is backend.Catalog's.
func (r Reader) History(ctx context.Context, key string) (backend.History, error) {
	history, err := patience.Call(ctx, func(ctx context.Context) (backend.History, error) { return r.site.Catalog.History(ctx, r.key(key)) })
	history.Key = key
	return history, r.listing(err)
}

// Describe is backend.Catalog's.
func (r Reader) Describe(ctx context.Context, key, versionID string) (backend.Description, error) {
	return patience.Call(ctx, func(ctx context.Context) (backend.Description, error) {
		return r.site.Catalog.Describe(ctx, r.key(key), versionID)
	})
}

// List is backend.Catalog's, a key at a time.
func (r Reader) List(ctx context.Context, prefix, resume string) iter.Seq2[backend.History, error] {
	pages := func(ctx context.Context, resume string) iter.Seq2[[]backend.History, error] {
		return r.site.Catalog.List(ctx, r.key(prefix), resume)
	}
	return func(yield func(backend.History, error) bool) {
		for history, err := range patience.List(ctx, pages, resume, func(history backend.History) string { return history.Resume }) {
			if history.Key = strings.TrimPrefix(history.Key, r.key("")); !yield(history, r.listing(err)) {
				return
			}
		}
	}
}

func (r Reader) listing(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot list the site %s: %w", r.site.Name, err)
}
