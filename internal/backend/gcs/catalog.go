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
	return func(yield func([]backend.History, error) bool) {
		after, err := url.QueryUnescape(resume)
		if err != nil {
			yield(nil, schemas.Errorf(schemas.Refused, "InvalidArgument", "the place to resume at is not one that a listing gave"))
			return
		}
		fetch := func(at cursor) (paging.Page[cursor, generation], error) {
			page, err := s.generations(ctx, s.objects.List(s.bucket).Prefix(prefix), at)
			if n := len(page.Rows); n > 0 && strings.HasPrefix(page.Rows[n-1].Name, backend.ReservedPrefix) && page.Rows[n-1].Name < pastReserved {
				page.Next = cursor{start: pastReserved}
			}
			return page, err
		}
		for groups, err := range paging.Walk(cursor{start: after}, fetch, s.Sorts) {
			histories := make([]backend.History, 0, len(groups))
			for _, group := range groups {
				// A listing includes the name that it starts at.
				if key := group.Name; key > after && !strings.HasPrefix(key, backend.ReservedPrefix) {
					histories = append(histories, backend.History{Key: key, Versions: byArrival(group.Rows), Resume: url.QueryEscape(key)})
				}
			}
			if !yield(histories, s.classify(err)) {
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
	if at.start != "" {
		call.StartOffset(at.start)
	}
	if at.token != "" {
		call.PageToken(at.token)
	}
	reply, err := s.page(ctx, call.Versions(true).MaxResults(s.pageSize).Fields(listedFields))
	if err != nil {
		return page, err
	}
	for _, object := range reply.Items {
		g, err := generationOf(object, versioned)
		if err != nil {
			return page, err
		}
		page.Rows = append(page.Rows, paging.Row[generation]{Name: object.Name, ID: versionID(object, true), Version: g})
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
