package gcs

import (
	"cmp"
	"context"
	"iter"
	"net/url"
	"slices"
	"strings"
	"time"

	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/paging"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	listPage     = 1000
	listedFields = "kind,nextPageToken,items(name,generation,size,md5Hash,timeCreated,timeDeleted)"
	// pastReserved sorts after every name that Afterbeat writes under the reserved prefix.
	pastReserved = backend.ReservedPrefix + "\U0010FFFD"
	// overwriteGap is how long before the next generation one may end, and still count as replaced by
	// it. Google does not promise that the two times are equal.
	overwriteGap = time.Second
)

var _ backend.Catalog = (*Site)(nil)

// cursor is where a page begins. A token holds only with the start that it was given for.
type cursor struct{ start, token string }

type generation struct {
	backend.Listed
	number int64
	// ended is zero for the live generation.
	ended time.Time
}

// Sorts implements backend.Catalog.
func (*Site) Sorts(string) bool { return true }

// List implements backend.Catalog.
func (s *Site) List(ctx context.Context, prefix, resume string) iter.Seq2[[]backend.History, error] {
	fetch := func(at cursor) (paging.Page[cursor, generation], error) {
		return s.generations(ctx, s.objects.List(s.bucket).Prefix(prefix), at)
	}
	return func(yield func([]backend.History, error) bool) {
		for groups, err := range walk(resume, false, fetch) {
			histories := make([]backend.History, len(groups))
			for i, group := range groups {
				histories[i] = backend.History{Key: group.Name, Versions: byArrival(group.Rows), Resume: url.QueryEscape(group.Name)}
			}
			if !yield(histories, s.classify(err)) {
				return
			}
		}
	}
}

// walk yields the names after resume, which is an escaped name. Only with reserved does it include those
// under the reserved prefix. Its errors are yet to be classed.
func walk[V any](resume string, reserved bool, fetch paging.Fetch[cursor, V]) iter.Seq2[[]paging.Group[cursor, V], error] {
	return func(yield func([]paging.Group[cursor, V], error) bool) {
		after, err := url.QueryUnescape(resume)
		if err != nil {
			yield(nil, schemas.Errorf(schemas.Refused, "InvalidArgument", "the place to resume at is not one that a listing gave"))
			return
		}
		hidden := func(name string) bool { return !reserved && strings.HasPrefix(name, backend.ReservedPrefix) }
		skipping := func(at cursor) (paging.Page[cursor, V], error) {
			page, err := fetch(at)
			if n := len(page.Rows); n > 0 && hidden(page.Rows[n-1].Name) && page.Rows[n-1].Name < pastReserved {
				page.Next = cursor{start: pastReserved}
			}
			return page, err
		}
		for groups, err := range paging.Walk(cursor{start: after}, skipping, func(string) bool { return true }) {
			// A listing includes the name that it starts at.
			if !yield(slices.DeleteFunc(groups, func(g paging.Group[cursor, V]) bool { return g.Name <= after || hidden(g.Name) }), err) {
				return
			}
		}
	}
}

// History implements backend.Catalog.
func (s *Site) History(ctx context.Context, key string) (backend.History, error) {
	if err := checkKey(key); err != nil {
		return backend.History{}, err
	}
	rows, err := paging.Only(key, cursor{}, func(at cursor) (paging.Page[cursor, generation], error) {
		call := s.objects.List(s.bucket).Prefix(key)
		if len(key) < maxKey {
			call.EndOffset(key + " ") // only a control character leads a longer name past this
		}
		return s.generations(ctx, call, at)
	})
	if err != nil || len(rows) == 0 {
		return backend.History{Key: key}, s.classify(err)
	}
	return backend.History{Key: key, Versions: byArrival(rows)}, nil
}

func (s *Site) generations(ctx context.Context, call *storage.ObjectsListCall, at cursor) (page paging.Page[cursor, generation], err error) {
	versioned, err := s.keepsVersions(ctx)
	if err != nil {
		return page, err
	}
	return pageAt(ctx, s, call.Versions(true).Fields(listedFields), at, func(object *storage.Object) (generation, error) { return generationOf(object, versioned) })
}

// pageAt sends a listing's request, and converts each object of the reply.
func pageAt[V any](ctx context.Context, s *Site, call *storage.ObjectsListCall, at cursor, convert func(*storage.Object) (V, error)) (page paging.Page[cursor, V], err error) {
	if at.start != "" {
		call.StartOffset(at.start)
	}
	if at.token != "" {
		call.PageToken(at.token)
	}
	reply, err := s.page(ctx, call.MaxResults(s.pageSize))
	if err != nil {
		return page, err
	}
	for _, object := range reply.Items {
		v, err := convert(object)
		if err != nil {
			return page, err
		}
		page.Rows = append(page.Rows, paging.Row[V]{Name: object.Name, ID: versionID(object, true), Version: v})
	}
	page.Next, page.More = cursor{start: at.start, token: reply.NextPageToken}, reply.NextPageToken != ""
	return page, nil
}

func generationOf(object *storage.Object, versioned bool) (g generation, err error) {
	// A noncurrent generation can be reached by its number alone, whatever the bucket's setting is now.
	g.ID, g.number, g.Size = versionID(object, versioned || object.TimeDeleted != ""), object.Generation, int64(object.Size)
	if g.Arrived, err = time.Parse(time.RFC3339, object.TimeCreated); err == nil && object.TimeDeleted != "" {
		g.ended, err = time.Parse(time.RFC3339, object.TimeDeleted)
	}
	if err != nil {
		return g, unexpected("a listed object has no readable time")
	}
	g.MD5, err = digestOf(object)
	return g, err
}

// byArrival returns a name's generations, the last first, with a marker wherever one ended and no
// other took its place. It goes by time, as Google does not promise that generations ascend.
func byArrival(rows []paging.Row[generation]) []backend.Listed {
	slices.SortFunc(rows, func(x, y paging.Row[generation]) int {
		a, b := x.Version, y.Version
		switch {
		case a.ended.IsZero() == b.ended.IsZero():
			return cmp.Or(b.Arrived.Compare(a.Arrived), cmp.Compare(b.number, a.number))
		case a.ended.IsZero():
			return -1
		default:
			return 1
		}
	})
	versions := make([]backend.Listed, 0, len(rows))
	for i, row := range rows {
		if ended := row.Version.ended; !ended.IsZero() && (i == 0 || rows[i-1].Version.Arrived.Sub(ended) > overwriteGap) {
			versions = append(versions, backend.Listed{DeleteMarker: true, Arrived: ended})
		}
		versions = append(versions, row.Version.Listed)
	}
	return versions
}
