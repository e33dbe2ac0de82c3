package gateway

import (
	"context"
	"errors"
	"strings"

	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// MaxListed is the most entries that a page of a listing has.
const MaxListed = 1000

// aboveAllIDs sorts above every version id, which is hex.
const aboveAllIDs = "g"

// minFetch is the size of the query after a common prefix, since the next one may be as near.
const minFetch = 16

// ListRequest asks for a page of a listing.
type ListRequest struct {
	Bucket    string
	Prefix    string
	Delimiter string
	// The page starts after KeyMarker, which may be a common prefix. With an IDMarker, it starts
	// after that version or upload of the key.
	KeyMarker string
	IDMarker  string
	// Limit is from 0 up, and counts items and common prefixes together.
	Limit int
}

// Listing is a page of a listing. Versions have no attributes or content in it.
type Listing[T any] struct {
	Items     []T
	Prefixes  []string
	Truncated bool
	// NextKey and NextID are the markers of the next page. NextID is empty after a common prefix.
	NextKey string
	NextID  string
}

// source is the rows of one kind of listing.
type source[T any] struct {
	// fetch returns the rows of a range, where the key From starts after the id, if one is given.
	fetch func(r metadata.Range, id string) ([]T, error)
	// place returns a row's key, its id for fetch, and its id for clients. If fetch needs no id, it is empty.
	place func(T) (key, id, publicID string)
}

func (g *Gateway) listed(ctx context.Context, request ListRequest) (ledger, error) {
	bucket, err := g.Bucket(ctx, request.Bucket)
	if err != nil {
		return nil, err
	}
	return g.ledger(ctx, bucket)
}

// ListObjects lists the keys whose current version is no delete marker.
func (g *Gateway) ListObjects(ctx context.Context, request ListRequest) (Listing[Version], error) {
	book, err := g.listed(ctx, request)
	if err != nil {
		return Listing[Version]{}, err
	}
	return source[Version]{
		fetch: func(r metadata.Range, _ string) ([]Version, error) { return book.Objects(ctx, r) },
		place: func(v Version) (string, string, string) { return v.Key, "", "" },
	}.list(request, "")
}

// ListVersions lists versions and delete markers, by key and then newest first.
func (g *Gateway) ListVersions(ctx context.Context, request ListRequest) (Listing[Version], error) {
	book, err := g.listed(ctx, request)
	if err != nil {
		return Listing[Version]{}, err
	}
	id := request.IDMarker
	if _, ok := metadata.ParseStamp(id); id != "" && (request.KeyMarker == "" || !ok && id != schemas.NullVersion) {
		return Listing[Version]{}, s3error.New(s3error.InvalidArgument, "The version-id-marker must be a version id, and needs a key-marker.")
	}
	if id == schemas.NullVersion {
		null, err := g.metadata.Version(ctx, request.Bucket, request.KeyMarker, id)
		id = string(null.ID)
		if errors.Is(err, metadata.ErrNoVersion) {
			// Its place is not known any more. To repeat some of the key's versions is safer than to skip some.
			id = aboveAllIDs
		} else if err != nil {
			return Listing[Version]{}, refusal(err)
		}
	}
	return source[Version]{
		fetch: func(r metadata.Range, id string) ([]Version, error) {
			return book.Versions(ctx, r, metadata.Stamp(id))
		},
		place: func(v Version) (string, string, string) { return v.Key, string(v.ID), v.PublicID() },
	}.list(request, id)
}

// ListUploads lists the multipart uploads in progress, by key and then oldest first.
func (g *Gateway) ListUploads(ctx context.Context, request ListRequest) (Listing[Upload], error) {
	if _, err := g.Bucket(ctx, request.Bucket); err != nil {
		return Listing[Upload]{}, err
	}
	return source[Upload]{
		fetch: func(r metadata.Range, id string) ([]Upload, error) { return g.metadata.Uploads(ctx, r, id) },
		place: func(u Upload) (string, string, string) { return u.Key, u.ID, u.ID },
	}.list(request, request.IDMarker)
}

// list reads one page. It jumps over the keys of a common prefix, so their number does not matter.
func (s source[T]) list(request ListRequest, id string) (page Listing[T], err error) {
	limit := min(request.Limit, MaxListed)
	if limit <= 0 {
		return page, nil
	}
	r := metadata.Range{Bucket: request.Bucket, Prefix: request.Prefix, Limit: limit + 1}
	if request.KeyMarker == "" {
		id = ""
	} else {
		r.From, id = request.after(request.KeyMarker, id)
	}
	for {
		rows, err := s.fetch(r, id)
		if err != nil {
			return Listing[T]{}, refusal(err)
		}
		used := 0
		for _, row := range rows {
			key, rowID, publicID := s.place(row)
			if key < r.From {
				continue
			}
			if len(page.Items)+len(page.Prefixes) == limit {
				page.Truncated = true
				return page, nil
			}
			if common, ok := request.commonPrefix(key); ok {
				page.Prefixes, page.NextKey, page.NextID = append(page.Prefixes, common), common, ""
			} else {
				page.Items, page.NextKey, page.NextID = append(page.Items, row), key, publicID
			}
			r.From, id = request.after(key, rowID)
			used++
		}
		if len(rows) < r.Limit {
			page.NextKey, page.NextID = "", ""
			return page, nil
		}
		r.Limit = min(max(minFetch, 2*used), limit+1)
	}
}

// after returns where a listing goes on after a key, or after one id of it.
func (r ListRequest) after(key, id string) (from, fromID string) {
	if common, ok := r.commonPrefix(key); ok {
		return common + "\xff", "" // UTF-8 has no such byte
	}
	if id == "" {
		return key + "\x00", ""
	}
	return key, id
}

func (r ListRequest) commonPrefix(key string) (string, bool) {
	rest, ok := strings.CutPrefix(key, r.Prefix)
	if !ok || r.Delimiter == "" {
		return "", false
	}
	before, _, ok := strings.Cut(rest, r.Delimiter)
	return r.Prefix + before + r.Delimiter, ok
}
