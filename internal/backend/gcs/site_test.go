package gcs_test

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/gcs"
	"github.com/afterbeat/afterbeat/schemas"
)

func put(t *testing.T, site *gcs.Site, key string) (string, error) {
	t.Helper()
	return site.Put(t.Context(), key, schemas.Attributes{}, backendtest.Body([]byte("data")))
}

func TestBadOptionsAreRefusedWithoutTheirSecrets(t *testing.T) {
	const local = "http://127.0.0.1:1"
	for want, options := range map[string]gcs.Options{
		"bucket name is empty":   {Endpoint: local},
		"not a bucket name":      {Endpoint: local, Bucket: "a/b"},
		"credentials are needed": {Bucket: "b"},
		"not both":               {Endpoint: local, Bucket: "b", CredentialsJSON: []byte("{}"), DefaultCredentials: true},
		"not a URL":              {Endpoint: "hunter2", Bucket: "b"},
		"no user":                {Endpoint: "http://me:hunter2@127.0.0.1", Bucket: "b"},
		"path":                   {Endpoint: local + "/hunter2", Bucket: "b"},
		"negative":               {Endpoint: local, Bucket: "b", IdleTimeout: -1},
		"not a service account":  {Endpoint: local, Bucket: "b", CredentialsJSON: []byte(`{"type":"hunter2"}`)},
		"PEM":                    {Endpoint: local, Bucket: "b", CredentialsJSON: []byte(`{"type":"service_account","client_email":"e","private_key":"hunter2"}`)},
	} {
		_, err := gcs.New(options)
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), "hunter2")
	}
}

func TestFailedWriteIsClassedAndNotRepeated(t *testing.T) {
	for _, c := range []struct {
		reply http.HandlerFunc
		class schemas.Class
		code  string
	}{
		{reject(429, "rateLimitExceeded"), schemas.Unavailable, "rateLimitExceeded"},
		{reject(403, "userRateLimitExceeded"), schemas.Unavailable, "userRateLimitExceeded"},
		{reject(503, "backendError"), schemas.Unavailable, "backendError"},
		{reject(403, "forbidden"), schemas.Refused, "forbidden"},
		{reject(404, "notFound"), schemas.Refused, "notFound"},
		{answer(404, "<html>no backend</html>"), schemas.Unavailable, "HTTP404"},
		{answer(431, "<html>headers too large</html>"), schemas.Refused, "HTTP431"},
		{http.RedirectHandler("/upload/storage/v1/b/bucket/o", http.StatusTemporaryRedirect).ServeHTTP, schemas.Unavailable, "HTTP307"},
		{ok("<html>sign in</html>"), schemas.Unavailable, "UnexpectedReply"},
		{ok("null"), schemas.Unavailable, "UnexpectedReply"},
		{ok(`{"generation":"7"}`), schemas.Unavailable, "UnexpectedReply"},
		{func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, schemas.Unavailable, "NetworkError"},
	} {
		far := newStub(t, routes{getBucket: ok(versionedBucket), insertObject: c.reply})
		_, err := put(t, far.site(t), "key")
		require.Equal(t, c.code, backendtest.RequireClass(t, c.class, err).Code)
		require.Len(t, far.requests(insertObject), 1)
	}
}

func TestSilentSiteTimesOut(t *testing.T) {
	site := open(t, gcs.Options{Endpoint: newStub(t, routes{anyRequest: hang}).url, Bucket: "bucket", IdleTimeout: 50 * time.Millisecond})
	require.Equal(t, "IdleTimeout", backendtest.RequireClass(t, schemas.Unavailable, site.Probe(t.Context())).Code)
}

func TestMessagesAreShortPrintableAndWithoutTokens(t *testing.T) {
	body := `{"error":{"message":"\u001b[2J\nBearer ya29.hunter2hunter2 ` + strings.Repeat("é", 5000) + `"}}`
	err := newStub(t, routes{anyRequest: answer(400, body)}).site(t).Probe(t.Context())
	message := backendtest.RequireClass(t, schemas.Refused, err).Message
	require.LessOrEqual(t, len(message), 400)
	require.Contains(t, message, ": [2J [secret] éé")
}

func TestOnlyAListingProvesAbsence(t *testing.T) {
	for _, c := range []struct {
		listing http.HandlerFunc
		class   schemas.Class
	}{
		{reject(404, "notFound"), schemas.Refused},
		{answer(404, "no backend"), schemas.Unavailable},
		{ok("{}"), schemas.Unavailable},
	} {
		site := newStub(t, routes{getBucket: ok(versionedBucket), listObjects: c.listing, anyRequest: reject(404, "notFound")}).site(t)
		ctx := t.Context()
		_, looked := site.Current(ctx, "key")
		_, deleted := site.Delete(ctx, "key")
		_, listed := site.Parts(ctx, "key", "id")
		_, read := site.Store("").Read(ctx, "blob", schemas.Span{Length: 1})
		for _, err := range []error{looked, deleted, listed, read, site.SetTags(ctx, "key", "7", nil), site.AbortUpload(ctx, "key", "id"), site.Store("").Remove(ctx, "blob")} {
			backendtest.RequireClass(t, c.class, err)
			require.NotErrorIs(t, err, backend.ErrNotFound)
		}
	}
}

func TestGenerationIsAVersionIDOnlyWhereVersioningIsKnownToBeOn(t *testing.T) {
	for _, c := range []struct {
		bucket http.HandlerFunc
		want   string
	}{{ok(versionedBucket), "7"}, {ok(`{"name":"bucket"}`), ""}, {reject(403, "forbidden"), ""}} {
		far := newStub(t, routes{getBucket: c.bucket, insertObject: ok(storedData)})
		site := far.site(t)
		for range 2 {
			id, err := put(t, site, "key")
			require.NoError(t, err)
			require.Equal(t, c.want, id)
		}
		require.Len(t, far.requests(getBucket), 1)
	}

	far := newStub(t, routes{getBucket: reject(503, "backendError"), insertObject: ok(storedData)})
	_, err := put(t, far.site(t), "key")
	backendtest.RequireClass(t, schemas.Unavailable, err)
	require.Empty(t, far.requests(insertObject))
}

func TestWhatGoogleForbidsIsRefusedUnsent(t *testing.T) {
	far := newStub(t, routes{anyRequest: ok(storedData)})
	site := far.site(t)
	for key, cause := range map[string]string{
		"a\rb": "carriage return", "a\nb": "line feed", ".": `"."`, "..": `".."`, "\xff": "UTF-8",
		".well-known/acme-challenge/x": "acme-challenge", strings.Repeat("k", 1025): "1,024 bytes",
	} {
		_, err := put(t, site, key)
		require.Contains(t, backendtest.RequireClass(t, schemas.Refused, err).Message, cause)
	}
	_, err := site.Put(t.Context(), "key", schemas.Attributes{ContentType: "a\r\n\r\nb"}, backendtest.Body(nil))
	require.Contains(t, backendtest.RequireClass(t, schemas.Refused, err).Message, "Content-Type")
	require.Empty(t, far.requests(anyRequest))
}

// The emulator neither patches a noncurrent generation nor removes an item, so the request is checked.
func TestTagEditNamesItsGenerationAndRemovesOnlyOldTags(t *testing.T) {
	const old = `{"generation":"5","metageneration":"2","metadata":{"aws-tag-a.b":"1","aws-tag-kept":"1","aws-meta-aws-tag-x":"user's"}}`
	far := newStub(t, routes{getBucket: ok(versionedBucket), getObject: ok(old), patchObject: ok(old)})
	site := far.site(t)
	require.NoError(t, site.SetTags(t.Context(), "key", "5", []schemas.Pair{{Name: "kept", Value: "2"}, {Name: "n é"}}))
	require.NoError(t, site.SetTags(t.Context(), "key", "5", nil))

	patches := far.requests(patchObject)
	require.JSONEq(t, `{"metadata":{"aws-tag-a.b":null,"aws-tag-kept":"2","aws-tag-n%20%C3%A9":"\"\""}}`, patches[0].body)
	require.JSONEq(t, `{"metadata":{"aws-tag-a.b":null,"aws-tag-kept":null}}`, patches[1].body)
	require.Equal(t, "5", far.requests(getObject)[0].URL.Query().Get("generation"))
	require.Equal(t, "5", patches[0].URL.Query().Get("generation"))
	require.Equal(t, "2", patches[0].URL.Query().Get("ifMetagenerationMatch"))
}

func TestBytesStoredWithAnotherChecksumAreTakenBack(t *testing.T) {
	far := newStub(t, routes{getBucket: ok(versionedBucket), insertObject: ok(storedData), deleteObject: answer(204, "")})
	site := far.site(t)
	require.NoError(t, site.Store("").Write(t.Context(), "blob", strings.NewReader("data"), 4))
	_, putErr := site.Put(t.Context(), "key", schemas.Attributes{}, backendtest.Body([]byte("date")))
	for i, err := range []error{putErr, site.Store("").Write(t.Context(), "blob", strings.NewReader("date"), 4)} {
		require.Equal(t, "BadDigest", backendtest.RequireClass(t, schemas.Refused, err).Code)
		require.Equal(t, "7", far.requests(deleteObject)[i].URL.Query().Get("generation"))
	}
}

func TestBlobOfAnotherSizeIsNotWritten(t *testing.T) {
	store := newStub(t, routes{insertObject: ok(storedData)}).site(t).Store("")
	require.ErrorIs(t, store.Write(t.Context(), "blob", strings.NewReader("data"), 5), io.ErrUnexpectedEOF)
	require.ErrorContains(t, store.Write(t.Context(), "blob", strings.NewReader("data"), 3), "longer")
}

func TestFailedBodyNeverArrivesAsAWholeUpload(t *testing.T) {
	arrived := make(chan error, 1)
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, kind, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
		parts := multipart.NewReader(r.Body, kind["boundary"])
		var err error
		for err == nil {
			_, err = parts.NextPart()
		}
		arrived <- err
	}))
	defer server.Close()
	store := open(t, gcs.Options{Endpoint: server.URL, Bucket: "bucket"}).Store("")
	require.ErrorIs(t, store.Write(t.Context(), "blob", strings.NewReader(strings.Repeat("x", 1<<20)), 2<<20), io.ErrUnexpectedEOF)
	require.NotEqual(t, io.EOF, <-arrived) // only the closing boundary gives a bare EOF
}

func TestReadGivesTheRangeOrAFault(t *testing.T) {
	read := func(reply http.HandlerFunc) error {
		stream, err := newStub(t, routes{getObject: reply}).site(t).Store("").Read(t.Context(), "blob", schemas.Span{Offset: 2, Length: 4})
		if err != nil {
			return err
		}
		_, err = io.ReadAll(stream)
		return cmp.Or(err, stream.Close())
	}
	backendtest.RequireClass(t, schemas.Unavailable, read(ok("the whole blob")))
	backendtest.RequireClass(t, schemas.Unavailable, read(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Range", "bytes 2-5/9")
		w.Header().Set("Content-Length", "4")
		answer(206, "23")(w, r)
	}))
}

// The emulator ignores a composition's conditions, and always lists checksums and does so in one page.
func TestCompositionIsConditionalAndChecked(t *testing.T) {
	far := newStub(t, routes{
		getBucket: ok(versionedBucket),
		getObject: ok(storedData),
		listObjects: func(w http.ResponseWriter, r *http.Request) {
			number, next := 1, "more"
			if r.URL.Query().Get("pageToken") == "more" {
				number, next = 2, ""
			}
			name := fmt.Sprintf("%s%05d", r.URL.Query().Get("prefix"), number)
			ok(fmt.Sprintf(`{"kind":"storage#objects","nextPageToken":%q,"items":[{"name":%q,"generation":"3","size":"4"}]}`, next, name))(w, r)
		},
		composeObject: ok(`{"name":"key","generation":"8","crc32c":"AAAAAA=="}`),
		deleteObject:  answer(204, ""),
	})
	_, err := far.site(t).CompleteUpload(t.Context(), "key", "id", schemas.Attributes{}, []schemas.SentPart{{Number: 1, ETag: "3"}, {Number: 2, ETag: "3"}})
	require.Equal(t, "BadDigest", backendtest.RequireClass(t, schemas.Refused, err).Code)

	composed := far.requests(composeObject)[0]
	require.Equal(t, "7", composed.URL.Query().Get("ifGenerationMatch"))
	require.Contains(t, composed.body, `"crc32c":"`+crc32c("datadata")+`"`)
	require.Equal(t, 2, strings.Count(composed.body, `"generation":"3"`))
	require.Len(t, far.requests(deleteObject), 1)
	require.Equal(t, "8", far.requests(deleteObject)[0].URL.Query().Get("generation"))
}

func crc32c(text string) string {
	sum := crc32.Checksum([]byte(text), crc32.MakeTable(crc32.Castagnoli))
	return base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, sum))
}
