//go:build integration

package gcs_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/gcs"
	"github.com/afterbeat/afterbeat/schemas"
)

const blobPrefix = backend.ReservedPrefix + "installation/"

func TestSiteConforms(t *testing.T) {
	for _, versioned := range []bool{false, true} {
		t.Run(fmt.Sprint("versioned=", versioned), func(t *testing.T) {
			far := newBucket(t, versioned)
			backendtest.Site(t, far.site(t), versioned, far,
				backendtest.NoDeleteMarkers, backendtest.StrictKeys, backendtest.TagsCurrentOnly)
		})
	}
}

func TestStoreConforms(t *testing.T) {
	for _, versioned := range []bool{false, true} {
		t.Run(fmt.Sprint("versioned=", versioned), func(t *testing.T) {
			site := newBucket(t, versioned).site(t)
			site.SetPageSize(backendtest.PageSize)
			backendtest.Store(t, site.Store(blobPrefix))
		})
	}
}

func TestShelfConforms(t *testing.T) {
	for _, versioned := range []bool{false, true} {
		t.Run(fmt.Sprint("versioned=", versioned), func(t *testing.T) {
			site := newBucket(t, versioned).site(t)
			site.SetPageSize(backendtest.PageSize)
			backendtest.Shelf(t, site, versioned)
		})
	}
}

func TestRemoveLeavesNoGenerationAndSparesLongerNames(t *testing.T) {
	far := newBucket(t, true)
	store := far.site(t).Store(blobPrefix)
	for _, name := range []string{"0123456789abcdef", "0123456789abcdef00"} {
		require.NoError(t, store.Write(t.Context(), name, strings.NewReader("data"), 4))
	}
	require.NoError(t, store.Remove(t.Context(), "0123456789abcdef"))
	require.Equal(t, []string{blobPrefix + "0123456789abcdef00"}, far.reserved(t))
}

func TestUsersNamesNeverMeetOurs(t *testing.T) {
	far := newBucket(t, false)
	site := far.site(t)
	attributes := schemas.Attributes{
		ContentType: "text/plain", Expires: "0", Tags: []schemas.Pair{{Name: "a", Value: `"tag"`}},
		Metadata: []schemas.Pair{{Name: "aws-expires", Value: "1"}, {Name: "aws-meta-a", Value: "2"}, {Name: "aws-tag-a", Value: "3"}},
	}
	_, err := site.Put(t.Context(), "key", attributes, backendtest.Body(nil))
	require.NoError(t, err)
	require.Equal(t, attributes, far.Get(t, "key", "").Attributes)
	require.NoError(t, site.SetTags(t.Context(), "key", "", nil))
	attributes.Tags = nil
	require.Equal(t, attributes, far.Get(t, "key", "").Attributes)
}

func TestGzipIsReadAsStored(t *testing.T) {
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	_, err := io.WriteString(packer, strings.Repeat("text", 100))
	require.NoError(t, err)
	require.NoError(t, packer.Close())
	site := newBucket(t, false).site(t)
	_, err = site.Put(t.Context(), "key", schemas.Attributes{ContentEncoding: "gzip"}, backendtest.Body(packed.Bytes()))
	require.NoError(t, err)

	stream, err := site.Store("").Read(t.Context(), "key", schemas.Span{Length: 1000})
	require.NoError(t, err)
	defer stream.Close()
	data, err := io.ReadAll(stream)
	require.NoError(t, err)
	require.Equal(t, packed.Bytes(), data)
}

// upload sends one small part for each number up to count.
func upload(t *testing.T, site *gcs.Site, count int) (id string, parts []schemas.SentPart, whole string) {
	t.Helper()
	id, err := site.BeginUpload(t.Context(), "key", schemas.Attributes{})
	require.NoError(t, err)
	for number := 1; number <= count; number++ {
		text := fmt.Sprint(number, ",")
		part, err := site.PutPart(t.Context(), "key", id, number, backendtest.Body([]byte(text)))
		require.NoError(t, err)
		parts, whole = append(parts, part), whole+text
	}
	return id, parts, whole
}

func TestManyPartsAreJoinedInOrderAndLeaveNothing(t *testing.T) {
	for _, count := range []int{32, 33, 10_000} {
		far := newBucket(t, true)
		site := far.site(t)
		// The emulator is slow with many objects, so a few parts are named over and over.
		id, sent, _ := upload(t, site, 7)
		var parts []schemas.SentPart
		var whole strings.Builder
		for i := range count {
			parts = append(parts, sent[i%7])
			fmt.Fprint(&whole, i%7+1, ",")
		}
		version, err := site.CompleteUpload(t.Context(), "key", id, schemas.Attributes{}, parts)
		require.NoError(t, err)
		require.Equal(t, whole.String(), string(far.Get(t, "key", version).Data))
		require.Equal(t, []string{"key"}, far.names(t, "versions=true"))
	}
}

func TestAbortTakesReplacedAndLateParts(t *testing.T) {
	far := newBucket(t, true)
	site := far.site(t)
	id, _, _ := upload(t, site, 1)
	_, err := site.PutPart(t.Context(), "key", id, 1, backendtest.Body([]byte("again")))
	require.NoError(t, err)

	late := backendtest.Body([]byte("late"))
	reader, writer := io.Pipe()
	late.ReadCloser = reader
	sent := make(chan error)
	go func() {
		_, err := site.PutPart(t.Context(), "key", id, 2, late)
		sent <- err
	}()
	_, err = io.WriteString(writer, "late")
	require.NoError(t, err)
	require.NoError(t, site.AbortUpload(t.Context(), "key", id))
	require.Empty(t, far.reserved(t))
	require.NoError(t, writer.Close())
	backendtest.RequireClass(t, schemas.Missing, <-sent)
	require.Empty(t, far.reserved(t))
}

// failingDeletes returns a site for the bucket whose deletes fail after the first few.
func failingDeletes(t *testing.T, far bucket, allowed int32) *gcs.Site {
	t.Helper()
	target, err := url.Parse(far.endpoint)
	require.NoError(t, err)
	var deletes atomic.Int32
	proxy := httputil.NewSingleHostReverseProxy(target)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodDelete && deletes.Add(1) > allowed {
			reject(503, "backendError")(w, r)
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	return open(t, gcs.Options{Endpoint: server.URL, Bucket: far.name})
}

func TestInterruptedCleanUpIsFinishedByWhateverComesNext(t *testing.T) {
	for _, c := range []struct {
		deletes int32
		next    string
	}{{0, "complete"}, {0, "abort"}, {2, "complete"}, {2, "abort"}, {2, "resume"}} {
		far := newBucket(t, true)
		site, ctx := far.site(t), t.Context()
		id, parts, whole := upload(t, site, 3)
		_, err := failingDeletes(t, far, c.deletes).CompleteUpload(ctx, "key", id, schemas.Attributes{}, parts)
		backendtest.RequireClass(t, schemas.Unavailable, err)
		ids, err := site.Uploads(ctx, "key")
		require.NoError(t, err)
		require.Equal(t, []string{id}, ids)

		switch c.next {
		case "complete":
			_, err = site.CompleteUpload(ctx, "key", id, schemas.Attributes{}, parts)
			require.NoError(t, err)
		case "abort":
			require.NoError(t, site.AbortUpload(ctx, "key", id))
		case "resume":
			_, err = site.Parts(ctx, "key", id)
			backendtest.RequireClass(t, schemas.Missing, err)
		}
		require.Equal(t, []string{"key"}, far.names(t, "versions=true"), "%+v", c)
		require.Equal(t, whole, string(far.Get(t, "key", "").Data))
	}
}

func TestCatalogConforms(t *testing.T) {
	for _, versioned := range []bool{false, true} {
		t.Run(fmt.Sprint("versioned=", versioned), func(t *testing.T) {
			site := newBucket(t, versioned).site(t)
			site.SetPageSize(backendtest.PageSize)
			backendtest.Catalog(t, site, versioned, backendtest.NoDeleteMarkers, backendtest.StrictKeys, backendtest.PagesByName)
		})
	}
}

func TestCatalogOfAMissingBucketIsRefused(t *testing.T) {
	absent := newBucket(t, false)
	absent.name += "-not"
	backendtest.RequireReadsFail(t, schemas.Refused, absent.site(t))
	backendtest.RequireShelfFails(t, schemas.Refused, absent.site(t))
	backendtest.RequireLacksNothing(t, absent.site(t).Store(blobPrefix))
}
