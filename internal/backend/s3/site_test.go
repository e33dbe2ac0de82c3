package s3_test

import (
	"crypto/md5"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/s3"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	key       = "photo.jpg"
	accessKey = "test-access"
	secretKey = "test-secret"
	// large is a size that is streamed, after the site has agreed to take it.
	large = 1 << 20
)

func optionsFor(endpoint string) s3.Options {
	return s3.Options{Endpoint: endpoint, Bucket: "backup", PathStyle: true, AccessKey: accessKey, SecretKey: secretKey}
}

func newSite(t testing.TB, options s3.Options) *s3.Site {
	t.Helper()
	site, err := s3.New(options)
	require.NoError(t, err)
	t.Cleanup(site.Close)
	return site
}

func serve(t testing.TB, handler http.HandlerFunc) s3.Options {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return optionsFor(server.URL)
}

// accept takes a body and answers with its MD5, as S3 does.
func accept(w http.ResponseWriter, r *http.Request) {
	digest := md5.New()
	if _, err := io.Copy(digest, r.Body); err != nil {
		reject(w, http.StatusBadRequest, "IncompleteBody")
		return
	}
	w.Header().Set("ETag", fmt.Sprintf(`"%x"`, digest.Sum(nil)))
}

// reject answers with an S3 error, or with a proxy's page if code is empty.
func reject(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	if code == "" {
		fmt.Fprint(w, "<html><body>No backend<br></body></html>")
		return
	}
	fmt.Fprintf(w, `<?xml version="1.0" encoding="UTF-8"?><Error><Code>%s</Code><Message>Injected.</Message></Error>`, code)
}

func put(t testing.TB, site *s3.Site, data []byte) error {
	return errorOf(site.Put(t.Context(), key, schemas.Attributes{}, backendtest.Body(data)))
}

func errorOf[T any](_ T, err error) error { return err }

// calls has every kind of request that a Site makes.
func calls(t *testing.T, site *s3.Site) map[string]func() error {
	ctx, parts := t.Context(), []schemas.SentPart{{Number: 1, ETag: "etag"}}
	return map[string]func() error{
		"Probe":          func() error { return site.Probe(ctx) },
		"Current":        func() error { return errorOf(site.Current(ctx, key)) },
		"PutEmpty":       func() error { return put(t, site, nil) },
		"Put":            func() error { return put(t, site, []byte("data")) },
		"PutLarge":       func() error { return put(t, site, make([]byte, large)) },
		"Delete":         func() error { return errorOf(site.Delete(ctx, key)) },
		"SetTags":        func() error { return site.SetTags(ctx, key, "v1", []schemas.Pair{{Name: "k", Value: "v"}}) },
		"BeginUpload":    func() error { return errorOf(site.BeginUpload(ctx, key, schemas.Attributes{})) },
		"PutPart":        func() error { return errorOf(site.PutPart(ctx, key, "u1", 1, backendtest.Body([]byte("data")))) },
		"Parts":          func() error { return errorOf(site.Parts(ctx, key, "u1")) },
		"CompleteUpload": func() error { return errorOf(site.CompleteUpload(ctx, key, "u1", schemas.Attributes{}, parts)) },
		"AbortUpload":    func() error { return site.AbortUpload(ctx, key, "u1") },
		"Uploads":        func() error { return errorOf(site.Uploads(ctx, key)) },
	}
}

func TestBadOptionsAreNamed(t *testing.T) {
	for _, c := range []struct {
		want  string
		spoil func(*s3.Options)
	}{
		{"bucket name is empty", func(o *s3.Options) { o.Bucket = "" }},
		{"not a bucket name", func(o *s3.Options) { o.Bucket = "backup/prefix" }},
		{"not a bucket name", func(o *s3.Options) { o.Bucket = ".." }},
		{"not supported", func(o *s3.Options) { o.Bucket, o.PathStyle = "fast--use1-az4--x-s3", false }},
		{"not a region", func(o *s3.Options) { o.Region = "US East" }},
		{"secret key", func(o *s3.Options) { o.SecretKey = "" }},
		{"line break", func(o *s3.Options) { o.AccessKey += "\n" }},
		{"only one of", func(o *s3.Options) { o.Profile = "backup" }},
		{"neither AES256", func(o *s3.Options) { o.Encryption = "kms" }},
		{"needs the encryption aws:kms", func(o *s3.Options) { o.KMSKeyID = "alias/a" }},
		{"negative", func(o *s3.Options) { o.IdleTimeout = -1 }},
		{"not a URL", func(o *s3.Options) { o.Endpoint = "127.0.0.1:7480" }},
		{"not a URL", func(o *s3.Options) { o.Endpoint = "ftp://127.0.0.1" }},
		{"no user, password", func(o *s3.Options) { o.Endpoint = "http://me:" + secretKey + "@127.0.0.1" }},
	} {
		options := optionsFor("http://127.0.0.1:7480")
		c.spoil(&options)
		_, err := s3.New(options)
		require.ErrorContains(t, err, c.want)
		require.NotContains(t, err.Error(), secretKey)
	}
}

func BenchmarkPut(b *testing.B) {
	site := newSite(b, serve(b, accept))
	data := make([]byte, 4<<10)
	attributes := schemas.Attributes{ContentType: "image/jpeg", Metadata: []schemas.Pair{
		{Name: schemas.MetaReplicaStatus, Value: schemas.ReplicaStatus}, {Name: schemas.MetaReplicaVersion, Value: "0123456789abcdef"},
	}}
	b.ReportAllocs()
	for b.Loop() {
		if _, err := site.Put(b.Context(), key, attributes, backendtest.Body(data)); err != nil {
			b.Fatal(err)
		}
	}
}
