package s3

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/paging"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	listPage = 1000
	// pastReserved sorts after every key that Afterbeat writes under the reserved prefix.
	pastReserved = backend.ReservedPrefix + "\U0010FFFF"
)

var _ backend.Catalog = (*Site)(nil)

// cursor is the place after which a page begins.
type cursor struct {
	key, id, token string
	// root is the kind of listing that the store gave, once it has given one.
	root string
}

// Sorts implements backend.Catalog.
func (*Site) Sorts(string) bool { return true }

// List implements backend.Catalog.
func (s *Site) List(ctx context.Context, prefix, resume string) iter.Seq2[[]backend.History, error] {
	return func(yield func([]backend.History, error) bool) {
		for groups, err := range s.walk(ctx, scope{prefix: prefix}, resume) {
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

// scope is what a walk lists.
type scope struct {
	prefix string
	// root is objectsRoot for the current objects alone.
	root string
	// reserved includes the keys under the reserved prefix.
	reserved bool
}

type group = paging.Group[cursor, listedVersion]

// walk yields the keys after resume, which is an escaped key. Its errors are yet to be classed.
func (s *Site) walk(ctx context.Context, of scope, resume string) iter.Seq2[[]group, error] {
	return func(yield func([]group, error) bool) {
		after, err := url.QueryUnescape(resume)
		if err != nil {
			yield(nil, schemas.Errorf(schemas.Refused, "InvalidArgument", "the place to resume at is not one that a listing gave"))
			return
		}
		hidden := func(key string) bool { return !of.reserved && strings.HasPrefix(key, backend.ReservedPrefix) }
		fetch := func(at cursor) (paging.Page[cursor, listedVersion], error) {
			page, err := s.page(ctx, of.prefix, at, s.pageSize)
			if key := page.Next.key; hidden(key) && key < pastReserved {
				page.Next = cursor{key: pastReserved, root: page.Next.root}
			}
			return page, err
		}
		for groups, err := range paging.Walk(cursor{key: after, root: of.root}, fetch, s.Sorts) {
			// Given a key marker alone, Ceph lists that key's versions again.
			if !yield(slices.DeleteFunc(groups, func(g group) bool { return g.Name <= after || hidden(g.Name) }), err) {
				return
			}
		}
	}
}

// History implements backend.Catalog.
func (s *Site) History(ctx context.Context, key string) (backend.History, error) {
	rows, err := paging.Only(key, cursor{}, func(at cursor) (paging.Page[cursor, listedVersion], error) {
		if at.root == "" {
			return s.page(ctx, key, at, min(versionsPage, s.pageSize))
		}
		return s.page(ctx, key, at, s.pageSize)
	})
	if err != nil || len(rows) == 0 {
		return backend.History{Key: key}, s.classify(err)
	}
	return backend.History{Key: key, Versions: byArrival(rows)}, nil
}

// page lists versions, or objects if the store's first answer shows that it has no versions.
func (s *Site) page(ctx context.Context, prefix string, at cursor, size int) (page paging.Page[cursor, listedVersion], err error) {
	l, err := s.list(ctx, at.query(prefix, size))
	rejected, _ := errors.AsType[*rejection](err)
	unknown := hasCode(err, "NotImplemented") || rejected != nil && rejected.status == http.StatusNotImplemented
	// A store that ignores the request for versions ignores its markers too.
	if at.root == "" && (unknown || l.root == objectsRoot) {
		at.root = objectsRoot
		l, err = s.list(ctx, at.query(prefix, size))
	}
	switch {
	case err != nil:
		return page, err
	case l.root != cmp.Or(at.root, versionsRoot):
		return page, &notS3{lacks: "listing of the kind that was asked for"}
	case slices.ContainsFunc(l.rows, func(row paging.Row[listedVersion]) bool { return !strings.HasPrefix(row.Name, prefix) }):
		return page, &notS3{lacks: "listing of the prefix that was asked for"}
	}
	page.Rows, page.More = l.rows, l.truncated
	if l.truncated {
		page.Next, err = l.next(at)
	}
	return page, err
}

func (c cursor) query(prefix string, size int) url.Values {
	query := url.Values{"encoding-type": {"url"}, "max-keys": {strconv.Itoa(size)}}
	set := func(name, text string) {
		if text != "" {
			query.Set(name, text)
		}
	}
	set("prefix", prefix)
	if c.root == objectsRoot {
		set("list-type", "2")
		set("start-after", c.key)
		set("continuation-token", c.token)
	} else {
		query.Set("versions", "")
		set("key-marker", c.key)
		set("version-id-marker", c.id)
	}
	return query
}

// next returns the cursor after a truncated page. It goes by the last entry where there is one, as
// stores differ in whether they encode their marker.
func (l listing) next(at cursor) (cursor, error) {
	switch {
	case len(l.rows) > 0:
		last := l.rows[len(l.rows)-1]
		return cursor{key: last.Name, id: last.ID, token: l.nextToken, root: l.root}, nil
	case l.nextToken != "":
		return cursor{key: at.key, token: l.nextToken, root: l.root}, nil
	case l.nextKey == "":
		return cursor{}, &notS3{lacks: "marker for the next page"}
	}
	// Of the marker's two readings, the lower that does not go back can skip nothing.
	key := l.nextKey
	if decoded, err := url.QueryUnescape(key); err == nil && l.encoded && decoded >= at.key && (decoded < key || key < at.key) {
		key = decoded
	}
	return cursor{key: key, id: l.nextID, root: l.root}, nil
}

func (s *Site) list(ctx context.Context, query url.Values) (listing, error) {
	target := s.base
	target.Path = cmp.Or(target.Path, "/")
	request, err := s.sign(ctx, http.MethodGet, target, query, http.Header{}, 0)
	if err != nil {
		return listing{}, err
	}
	response, err := s.transport.open(request)
	if err != nil {
		return listing{}, err
	}
	body, err := readReply(response)
	if err != nil {
		return listing{}, err
	}
	l, err := parseListing(string(body))
	if err != nil || response.StatusCode != http.StatusOK {
		return listing{}, cmp.Or(inspect(http.MethodGet, response, legalXML(body)), err, error(&notS3{lacks: "whole listing"}))
	}
	return l, nil
}
