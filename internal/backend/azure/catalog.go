package azure

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"iter"
	"slices"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/paging"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	listPage = 1000
	// historyPage is small because most of a page would be longer keys.
	historyPage = 10
)

var _ backend.Catalog = (*Site)(nil)

// Sorts implements backend.Catalog. Azurite orders names by UTF-16 units, and Azure does not say. That
// order differs from the bytes' only for characters beyond U+FFFF.
func (*Site) Sorts(key string) bool { return isBasic(key) && escapeKey(key) == key }

func isBasic(name string) bool {
	return !strings.ContainsFunc(name, func(r rune) bool { return r > 0xffff })
}

// place is where a listing resumes. Azure cannot start after a name, so it reads a page again.
type place struct {
	// Prefix is an index into namePrefixes.
	Prefix int    `json:"prefix,omitempty"`
	Marker string `json:"marker,omitempty"`
	Name   string `json:"name"`
}

// covers reports whether a name was dealt with, and forgets the place once the listing has passed it.
// The place's own blob may be gone by now, so a name that is later in both orders ends it too.
func (p *place) covers(name string) bool {
	last := p.Name
	if last == "" {
		return false
	}
	later := name > last && slices.Compare(utf16.Encode([]rune(name)), utf16.Encode([]rune(last))) > 0
	if later || name == last {
		p.Name = ""
	}
	return !later
}

// List implements backend.Catalog. It leaves out blobs with a name that no key maps to.
func (s *Site) List(ctx context.Context, prefix, resume string) iter.Seq2[[]backend.History, error] {
	return func(yield func([]backend.History, error) bool) {
		for entries, err := range s.walk(ctx, scope{prefix: prefix, versions: true}, resume) {
			histories := make([]backend.History, len(entries))
			for i, e := range entries {
				histories[i] = backend.History{Key: e.key, Versions: byArrival(e.rows), Resume: e.resume}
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
	// versions includes the previous versions, and reserved the keys under the reserved prefix.
	versions, reserved bool
}

// entry is one key of a walk.
type entry struct {
	key, resume string
	rows        []paging.Row[version]
}

// walk yields the keys after resume. Its errors are yet to be classed.
func (s *Site) walk(ctx context.Context, of scope, resume string) iter.Seq2[[]entry, error] {
	return func(yield func([]entry, error) bool) {
		prefixes := namePrefixes(of.prefix)
		var from place
		if resume != "" && (json.Unmarshal([]byte(resume), &from) != nil || from.Prefix < 0 || from.Prefix >= len(prefixes)) {
			yield(nil, schemas.Errorf(schemas.Refused, "InvalidArgument", "the place to resume at is not one that this listing gave"))
			return
		}
		for ; from.Prefix < len(prefixes); from = (place{Prefix: from.Prefix + 1}) {
			fetch := func(marker string) (paging.Page[string, version], error) {
				return s.page(ctx, prefixes[from.Prefix], marker, s.pageSize, of.versions)
			}
			for groups, err := range paging.Walk(from.Marker, fetch, isBasic) {
				if !yield(from.entries(of, groups), err) || err != nil {
					return
				}
			}
		}
	}
}

func (p *place) entries(of scope, groups []paging.Group[string, version]) []entry {
	entries := make([]entry, 0, len(groups))
	for _, group := range groups {
		key := unescape(group.Name, keyMark)
		if p.covers(group.Name) || escapeKey(key) != group.Name || !strings.HasPrefix(key, of.prefix) || !of.reserved && strings.HasPrefix(key, backend.ReservedPrefix) {
			continue
		}
		resume, _ := json.Marshal(place{Prefix: p.Prefix, Marker: group.Start, Name: group.Name}) // it has only strings and a number
		entries = append(entries, entry{key: key, resume: string(resume), rows: group.Rows})
	}
	return entries
}

// History implements backend.Catalog.
func (s *Site) History(ctx context.Context, key string) (backend.History, error) {
	name, err := blobName(key)
	if err != nil {
		return backend.History{}, err
	}
	rows, err := paging.Only(name, "", func(marker string) (paging.Page[string, version], error) {
		if marker == "" {
			return s.page(ctx, name, marker, min(historyPage, s.pageSize), true)
		}
		return s.page(ctx, name, marker, s.pageSize, true)
	})
	if err != nil || len(rows) == 0 {
		return backend.History{Key: key}, s.classify(err)
	}
	return backend.History{Key: key, Versions: byArrival(rows)}, nil
}

type version struct {
	backend.Listed
	current  bool
	etag     string
	modified time.Time
}

func (s *Site) page(ctx context.Context, prefix, marker string, size int32, versions bool) (page paging.Page[string, version], err error) {
	options := container.ListBlobsFlatOptions{Include: container.ListBlobsInclude{Versions: versions}, MaxResults: &size}
	if prefix != "" {
		options.Prefix = &prefix
	}
	if marker != "" {
		options.Marker = &marker
	}
	reply, err := s.container.NewListBlobsFlatPager(&options).NextPage(ctx)
	if err != nil {
		return page, err
	}
	if reply.Segment == nil {
		return page, unexpected("the reply is not a listing")
	}
	for _, item := range reply.Segment.BlobItems {
		if value(item.Name) == "" || item.Properties == nil || item.Properties.LastModified == nil || item.Properties.ContentLength == nil {
			return page, unexpected("a listed blob has no name, time or size")
		}
		listed := backend.Listed{ID: value(item.VersionID), Size: *item.Properties.ContentLength, MD5: hex.EncodeToString(item.Properties.ContentMD5)}
		// An id is the time of the write, to 100 ns, whereas Last-Modified has whole seconds.
		if listed.Arrived, err = time.Parse(time.RFC3339, listed.ID); err != nil {
			listed.Arrived = item.Properties.LastModified.UTC()
		}
		v := version{Listed: listed, current: listed.ID == "" || value(item.IsCurrentVersion), etag: plainETag(item.Properties.ETag), modified: item.Properties.LastModified.UTC()}
		page.Rows = append(page.Rows, paging.Row[version]{Name: *item.Name, ID: listed.ID, Version: v})
	}
	page.Next = value(reply.NextMarker)
	page.More = page.Next != ""
	return page, nil
}

// byArrival turns Azure's order round. A blob without a current version was deleted, at a time that
// Azure does not keep. Its marker takes the earliest that is possible, which is the same in every
// listing and cannot outrank anything written since.
func byArrival(rows []paging.Row[version]) []backend.Listed {
	versions := make([]backend.Listed, 1, len(rows)+1)
	deleted := true
	for _, row := range slices.Backward(rows) {
		if row.Version.current && deleted {
			versions[0], deleted = row.Version.Listed, false
		} else {
			versions = append(versions, row.Version.Listed)
		}
	}
	slices.SortStableFunc(versions[1:], func(a, b backend.Listed) int { return b.Arrived.Compare(a.Arrived) })
	if deleted {
		versions[0] = backend.Listed{DeleteMarker: true, Arrived: versions[1].Arrived}
	}
	return versions
}
