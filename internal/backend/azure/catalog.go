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
		prefixes := namePrefixes(prefix)
		var from place
		if resume != "" && (json.Unmarshal([]byte(resume), &from) != nil || from.Prefix < 0 || from.Prefix >= len(prefixes)) {
			yield(nil, schemas.Errorf(schemas.Refused, "InvalidArgument", "the place to resume at is not one that this listing gave"))
			return
		}
		for ; from.Prefix < len(prefixes); from = (place{Prefix: from.Prefix + 1}) {
			fetch := func(marker string) (paging.Page[string, version], error) {
				return s.page(ctx, prefixes[from.Prefix], marker, s.pageSize)
			}
			for groups, err := range paging.Walk(from.Marker, fetch, isBasic) {
				if !yield(from.histories(prefix, groups), s.classify(err)) || err != nil {
					return
				}
			}
		}
	}
}

func (p *place) histories(prefix string, groups []paging.Group[string, version]) []backend.History {
	histories := make([]backend.History, 0, len(groups))
	for _, group := range groups {
		key := unescape(group.Name, keyMark)
		if p.covers(group.Name) || escapeKey(key) != group.Name || !strings.HasPrefix(key, prefix) || strings.HasPrefix(key, backend.ReservedPrefix) {
			continue
		}
		resume, _ := json.Marshal(place{Prefix: p.Prefix, Marker: group.Start, Name: group.Name}) // it has only strings and a number
		histories = append(histories, backend.History{Key: key, Versions: byArrival(group.Rows), Resume: string(resume)})
	}
	return histories
}

// History implements backend.Catalog.
func (s *Site) History(ctx context.Context, key string) (backend.History, error) {
	name, err := blobName(key)
	if err != nil {
		return backend.History{}, err
	}
	rows, err := paging.Only(name, "", func(marker string) (paging.Page[string, version], error) {
		if marker == "" {
			return s.page(ctx, name, marker, min(historyPage, s.pageSize))
		}
		return s.page(ctx, name, marker, s.pageSize)
	})
	if err != nil || len(rows) == 0 {
		return backend.History{Key: key}, s.classify(err)
	}
	return backend.History{Key: key, Versions: byArrival(rows)}, nil
}

type version struct {
	backend.Listed
	current bool
}

func (s *Site) page(ctx context.Context, prefix, marker string, size int32) (page paging.Page[string, version], err error) {
	options := container.ListBlobsFlatOptions{Include: container.ListBlobsInclude{Versions: true}, MaxResults: &size}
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
		current := listed.ID == "" || value(item.IsCurrentVersion)
		page.Rows = append(page.Rows, paging.Row[version]{Name: *item.Name, ID: listed.ID, Version: version{Listed: listed, current: current}})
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
