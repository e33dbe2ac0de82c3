package s3_test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	sdk "github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// entry is an item of a listing, or a common prefix.
type entry struct {
	key, id string
	prefix  bool
}

// listQuery is what a walk through a listing asks for.
type listQuery struct {
	prefix, delimiter, after string
	limit                    int32
}

// pages is the model: what S3 makes of entries that are in listing order.
func (q listQuery) pages(entries []entry) [][]entry {
	var all []entry
	for _, e := range entries {
		rest, ok := strings.CutPrefix(e.key, q.prefix)
		if at := strings.Index(rest, q.delimiter); at >= 0 && q.delimiter != "" {
			e = entry{key: q.prefix + rest[:at] + q.delimiter, prefix: true}
		}
		if ok && e.key > q.after && !slices.Contains(all, e) {
			all = append(all, e)
		}
	}
	if len(all) == 0 {
		return [][]entry{nil}
	}
	return slices.Collect(slices.Chunk(all, int(q.limit)))
}

func decoded(t require.TestingT, text *string) string {
	plain, err := url.QueryUnescape(aws.ToString(text))
	require.NoError(t, err)
	return plain
}

// merged puts a page's items and common prefixes into one order.
func merged(t require.TestingT, items []entry, prefixes []types.CommonPrefix) []entry {
	for _, common := range prefixes {
		items = append(items, entry{key: decoded(t, common.Prefix), prefix: true})
	}
	slices.SortStableFunc(items, byKey)
	return items
}

func byKey(a, b entry) int { return strings.Compare(a.key, b.key) }

func objectEntries(t require.TestingT, objects []types.Object) (items []entry) {
	for _, object := range objects {
		items = append(items, entry{key: decoded(t, object.Key)})
	}
	return items
}

func (s *server) walkV1(t require.TestingT, q listQuery) (pages [][]entry) {
	input := &sdk.ListObjectsInput{Bucket: new(bucket), Prefix: &q.prefix, Delimiter: &q.delimiter, Marker: &q.after, MaxKeys: &q.limit, EncodingType: "url"}
	for {
		out, err := s.sdk.ListObjects(s.ctx, input)
		require.NoError(t, err)
		if pages = append(pages, merged(t, objectEntries(t, out.Contents), out.CommonPrefixes)); !*out.IsTruncated {
			return pages
		}
		if q.delimiter == "" {
			out.NextMarker = out.Contents[len(out.Contents)-1].Key
		}
		input.Marker = new(decoded(t, out.NextMarker))
	}
}

func (s *server) walkV2(t require.TestingT, q listQuery) (pages [][]entry) {
	input := &sdk.ListObjectsV2Input{Bucket: new(bucket), Prefix: &q.prefix, Delimiter: &q.delimiter, StartAfter: &q.after, MaxKeys: &q.limit, EncodingType: "url"}
	for pager := sdk.NewListObjectsV2Paginator(s.sdk, input); pager.HasMorePages(); {
		out, err := pager.NextPage(s.ctx)
		require.NoError(t, err)
		require.EqualValues(t, len(out.Contents)+len(out.CommonPrefixes), *out.KeyCount)
		pages = append(pages, merged(t, objectEntries(t, out.Contents), out.CommonPrefixes))
	}
	return pages
}

// walkVersions relies on a key's delete marker being its newest version, since the SDK parts the two kinds.
func (s *server) walkVersions(t require.TestingT, q listQuery) (pages [][]entry) {
	input := &sdk.ListObjectVersionsInput{Bucket: new(bucket), Prefix: &q.prefix, Delimiter: &q.delimiter, KeyMarker: &q.after, MaxKeys: &q.limit, EncodingType: "url"}
	for {
		out, err := s.sdk.ListObjectVersions(s.ctx, input)
		require.NoError(t, err)
		var items []entry
		for _, marker := range out.DeleteMarkers {
			items = append(items, entry{key: decoded(t, marker.Key), id: *marker.VersionId})
		}
		for _, version := range out.Versions {
			items = append(items, entry{key: decoded(t, version.Key), id: *version.VersionId})
		}
		if pages = append(pages, merged(t, items, out.CommonPrefixes)); !*out.IsTruncated {
			return pages
		}
		input.KeyMarker, input.VersionIdMarker = new(decoded(t, out.NextKeyMarker)), out.NextVersionIdMarker
	}
}

func (s *server) walkUploads(t require.TestingT, q listQuery) (pages [][]entry) {
	input := &sdk.ListMultipartUploadsInput{Bucket: new(bucket), Prefix: &q.prefix, Delimiter: &q.delimiter, KeyMarker: &q.after, MaxUploads: &q.limit, EncodingType: "url"}
	for {
		out, err := s.sdk.ListMultipartUploads(s.ctx, input)
		require.NoError(t, err)
		var items []entry
		for _, open := range out.Uploads {
			items = append(items, entry{key: decoded(t, open.Key), id: *open.UploadId})
		}
		if pages = append(pages, merged(t, items, out.CommonPrefixes)); !*out.IsTruncated {
			return pages
		}
		input.KeyMarker, input.UploadIdMarker = new(decoded(t, out.NextKeyMarker)), out.NextUploadIdMarker
	}
}

func TestEveryListingPagesLikeTheModel(t *testing.T) {
	s := start(t)
	text := func(least, most int) *rapid.Generator[string] {
		return rapid.StringOfN(rapid.RuneFrom([]rune("//aaB+ \x00\U0010ffff")), least, most, -1)
	}
	var keys []string
	for seed := range 40 {
		keys = append(keys, text(1, 4).Example(seed))
	}
	for i := range 20 { // more under one prefix than a query fetches
		keys = append(keys, fmt.Sprintf("a/%d", i))
	}
	keys = slices.Compact(slices.Sorted(slices.Values(keys)))

	var objects, versions, uploads []entry
	for i, key := range keys {
		if i%3 == 0 {
			s.store(key, "")
		}
	}
	s.setVersioning(bucket, types.BucketVersioningStatusEnabled)
	for i, key := range keys {
		var history []entry
		if i%3 == 0 {
			history = append(history, entry{key: key, id: "null"})
		}
		for range 1 + i%2 {
			history = append(history, entry{key: key, id: s.store(key, "")})
			if i%4 < 2 {
				uploads = append(uploads, entry{key: key, id: s.begin(key, "", "").id})
			}
		}
		if i%5 == 0 {
			out, err := s.sdk.DeleteObject(s.ctx, &sdk.DeleteObjectInput{Bucket: new(bucket), Key: &key})
			require.NoError(t, err)
			history = append(history, entry{key: key, id: *out.VersionId})
		} else {
			objects = append(objects, entry{key: key})
		}
		slices.Reverse(history)
		versions = append(versions, history...)
	}

	rapid.Check(t, func(t *rapid.T) {
		q := listQuery{
			prefix:    text(0, 2).Draw(t, "prefix"),
			delimiter: text(0, 2).Draw(t, "delimiter"),
			after:     rapid.OneOf(text(0, 3), rapid.SampledFrom(keys)).Draw(t, "after"),
		}
		kind := rapid.SampledFrom([]struct {
			entries []entry
			walk    func(require.TestingT, listQuery) [][]entry
		}{{objects, s.walkV1}, {objects, s.walkV2}, {versions, s.walkVersions}, {uploads, s.walkUploads}}).Draw(t, "kind")
		// The limit keeps a walk to a few requests.
		matching := len(listQuery{q.prefix, q.delimiter, q.after, 1000}.pages(kind.entries)[0])
		q.limit = rapid.Int32Range(int32(matching/8+1), int32(matching+1)).Draw(t, "limit")
		require.Equal(t, q.pages(kind.entries), kind.walk(t, q))
	})
	single := listQuery{limit: 1}
	require.Equal(t, single.pages(versions), s.walkVersions(t, single))
}

func TestKeyThatXMLCannotCarryIsNeverAltered(t *testing.T) {
	s := start(t)
	s.put("a\x01<\uffff", "")
	s.begin("a\x01<\uffff", "", "")
	for _, kind := range []string{"", "list-type=2", "versions", "uploads"} {
		require.Contains(t, s.ok("GET /photos?"+kind, "").body, "<Key>a&#x1;&#x3c;&#xffff;</Key>")
		require.Contains(t, s.ok("GET /photos?encoding-type=url&"+kind, "").body, "<Key>a%01%3C%EF%BF%BF</Key>")
	}
}

func TestListingAgreesWithHead(t *testing.T) {
	s := start(t)
	s.put("k", "abc")
	head, err := s.sdk.HeadObject(s.ctx, &sdk.HeadObjectInput{Bucket: new(bucket), Key: new("k")})
	require.NoError(t, err)
	for _, fetch := range []bool{false, true} {
		out, err := s.sdk.ListObjectsV2(s.ctx, &sdk.ListObjectsV2Input{Bucket: new(bucket), FetchOwner: &fetch})
		require.NoError(t, err)
		listed := out.Contents[0]
		require.Equal(t, *head.ETag, *listed.ETag)
		require.Equal(t, *head.ContentLength, *listed.Size)
		require.WithinDuration(t, *head.LastModified, *listed.LastModified, 0)
		require.Equal(t, fetch, listed.Owner != nil)
	}
}

func TestBadListingParametersAreRefused(t *testing.T) {
	s := start(t)
	for _, query := range []string{
		"max-keys=-1", "max-keys=many", "encoding-type=base64", "list-type=3", "prefix=%FF", "list-type=2&continuation-token=key",
		"list-type=2&fetch-owner=maybe", "versions&version-id-marker=null", "versions&key-marker=k&version-id-marker=bad",
	} {
		require.Equal(t, "InvalidArgument", s.do("GET /photos?"+query, "").Code, query)
	}
}
