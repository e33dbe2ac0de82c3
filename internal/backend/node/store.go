package node

import (
	"context"
	"io"
	"iter"
	"net/http"
	"sync/atomic"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// Store is a node, wherever gossip has it just now. It is safe for concurrent use.
type Store struct {
	fleet *Fleet
	name  string
	disk  atomic.Pointer[string]
}

var _ backend.Store = (*Store)(nil)

// Store returns the store of a node, which need not be known yet.
func (f *Fleet) Store(name string) *Store {
	s := &Store{fleet: f, name: name}
	s.Pin("")
	return s
}

// Identity implements backend.Store. It is only the name, so that all agree on it while the node is away. Pin
// tells its storage from other storage.
func (s *Store) Identity() string { return "node " + s.name }

// Pin has the node refuse the requests from now on, with ErrOtherDisk, unless it has this storage. Empty is any.
func (s *Store) Pin(disk string) { s.disk.Store(&disk) }

// Pinned returns what Pin was last given.
func (s *Store) Pinned() string { return *s.disk.Load() }

// Sighting returns the run of the node that requests go to.
func (s *Store) Sighting() Sighting { return s.fleet.sighting(s.name, s.Pinned()) }

func (s *Store) destination() destination {
	disk := s.Pinned()
	return destination{fleet: s.fleet, node: s.name, url: s.fleet.sighting(s.name, disk).URL, disk: disk}
}

// Write implements backend.Store.
func (s *Store) Write(ctx context.Context, name string, body io.Reader, size int64) error {
	return s.send(ctx, OpWrite, BlobRequest{Name: name}, body, size)
}

// Read implements backend.Store.
func (s *Store) Read(ctx context.Context, name string, span schemas.Span) (io.ReadCloser, error) {
	return s.read(ctx, BlobRequest{Name: name, Offset: span.Offset, Length: span.Length})
}

func (s *Store) read(ctx context.Context, request BlobRequest) (io.ReadCloser, error) {
	to := s.destination()
	response, err := post(ctx, to, OpRead, request, nil, 0)
	if err != nil {
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	defer response.Body.Close()
	if _, err = resultOf[struct{}](ctx, to, response); err == nil {
		err = unreachable("the node %s answered a read with status %d", s.name, response.StatusCode)
	}
	return nil, err
}

// Remove implements backend.Store.
func (s *Store) Remove(ctx context.Context, name string) error {
	_, err := ask[struct{}](ctx, s.destination(), OpRemove, BlobRequest{Name: name})
	return err
}

// Stat implements backend.Store. It gives no digest, since it must be cheap.
func (s *Store) Stat(ctx context.Context, name string) (backend.Stat, error) {
	stat, err := ask[Stat](ctx, s.destination(), OpStat, BlobRequest{Name: name})
	return backend.Stat(stat), err
}

// Digest is Stat, with the digest that the node takes by reading the blob now.
func (s *Store) Digest(ctx context.Context, name string) (backend.Stat, error) {
	stat, err := ask[Stat](ctx, s.destination(), OpDigest, BlobRequest{Name: name})
	return backend.Stat(stat), err
}

// Pull returns once the node has synced a blob that it has fetched from another and checked. It fails with
// ErrSourceDamaged or ErrSourceDown if the other is at fault. After an error, bytes may remain until Remove.
func (s *Store) Pull(ctx context.Context, pull Pull) error {
	_, err := ask[struct{}](ctx, s.destination(), OpPull, pull)
	return err
}

// Sorted implements backend.Store.
func (*Store) Sorted() bool { return false }

// Blobs implements backend.Store.
func (s *Store) Blobs(ctx context.Context, resume string) iter.Seq2[[]backend.Stored, error] {
	return func(yield func([]backend.Stored, error) bool) {
		for from := resume; ; {
			page, err := ask[Page](ctx, s.destination(), OpList, from)
			if err == nil && len(page.Blobs) == 0 {
				return
			}
			if err == nil && page.Blobs[len(page.Blobs)-1].Resume == from {
				err = unreachable("the listing of the node %s does not advance", s.name)
			}
			if err != nil {
				yield(nil, err)
				return
			}
			blobs := make([]backend.Stored, len(page.Blobs))
			for i, blob := range page.Blobs {
				blobs[i], from = backend.Stored(blob), blob.Resume
			}
			if !yield(blobs, nil) {
				return
			}
		}
	}
}
