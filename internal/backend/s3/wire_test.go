package s3_test

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/s3"
	"github.com/afterbeat/afterbeat/schemas"
)

type received struct {
	*http.Request
	body []byte
}

// record returns a site that accepts whatever it is sent, and what it was sent.
func record(t *testing.T, changes ...func(*s3.Options)) (*s3.Site, <-chan received) {
	requests := make(chan received, 32)
	options := serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		requests <- received{r.Clone(t.Context()), body}
		w.Header().Set("ETag", fmt.Sprintf(`"%x"`, md5.Sum(body)))
		w.Header().Set("X-Amz-Version-Id", "null")
		if r.Method == http.MethodGet || r.Method == http.MethodPost {
			fmt.Fprint(w, "<Result><UploadId>u1</UploadId></Result>")
		}
	})
	for _, change := range changes {
		change(&options)
	}
	return newSite(t, options), requests
}

func TestEveryWriteHasALengthAndAnMD5AndNoOtherChecksum(t *testing.T) {
	site, requests := record(t)
	for name, call := range calls(t, site) {
		require.NoError(t, call(), name)
		r := <-requests
		require.Empty(t, requests, "%s is one request", name)
		for header := range r.Header {
			require.NotRegexp(t, "Checksum|Trailer|Content-Encoding|Decoded", header, name)
		}
		require.Empty(t, r.TransferEncoding, name)
		if r.Method == http.MethodPut {
			digest := md5.Sum(r.body)
			require.Equal(t, base64.StdEncoding.EncodeToString(digest[:]), r.Header.Get("Content-MD5"), name)
			require.Equal(t, fmt.Sprint(len(r.body)), r.Header.Get("Content-Length"), name)
		}
	}
}

func TestSignatureSurvivesARewrittenAcceptEncoding(t *testing.T) {
	site, requests := record(t)
	for name, call := range calls(t, site) {
		require.NoError(t, call(), name)
		r := <-requests
		require.Equal(t, "identity", r.Header.Get("Accept-Encoding"), name)
		r.Header.Set("Accept-Encoding", "identity,gzip(gfe)")
		requireSigned(t, r, accessKey, secretKey, "")
	}
}

// requireSigned has the SDK sign the request again.
func requireSigned(t *testing.T, r received, access, secret, token string) {
	t.Helper()
	sent := r.Header.Get("Authorization")
	_, signed, _ := strings.Cut(sent, "SignedHeaders=")
	signed, _, _ = strings.Cut(signed, ",")
	for header := range r.Header {
		if !slices.Contains(strings.Split(signed, ";"), strings.ToLower(header)) {
			r.Header.Del(header)
		}
	}
	date, err := time.Parse("20060102T150405Z", r.Header.Get("X-Amz-Date"))
	require.NoError(t, err)
	keys := aws.Credentials{AccessKeyID: access, SecretAccessKey: secret, SessionToken: token}
	require.NoError(t, v4.NewSigner().SignHTTP(t.Context(), keys, r.Request, r.Header.Get("X-Amz-Content-Sha256"), "s3", "us-east-1", date))
	require.Equal(t, sent, r.Header.Get("Authorization"), "%s %s", r.Method, r.URL)
}

func TestNothingIsAddedFromDefaultsOrTheEnvironment(t *testing.T) {
	var diverted atomic.Bool
	trap := serve(t, func(http.ResponseWriter, *http.Request) { diverted.Store(true) })
	t.Setenv("AWS_ENDPOINT_URL", trap.Endpoint)
	for _, name := range []string{"AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN", "AWS_REGION", "AWS_EXECUTION_ENV", "AWS_LAMBDA_FUNCTION_NAME", "_X_AMZN_TRACE_ID"} {
		t.Setenv(name, "from-environment")
	}
	site, requests := record(t)
	for _, name := range []string{"Put", "BeginUpload"} {
		require.NoError(t, calls(t, site)[name]())
		header := (<-requests).Header
		require.NotContains(t, header, "Content-Type")
		require.NotContains(t, fmt.Sprint(header), "from-environment")
	}
	require.False(t, diverted.Load())
}

func TestKeysGoOutUncleanedAndTextStaysASCII(t *testing.T) {
	site, requests := record(t)
	id, err := site.Put(t.Context(), "/../a//./b+ %2F\n", schemas.Attributes{
		Expires:  "0",
		Metadata: []schemas.Pair{{Name: "plain", Value: "a b"}, {Name: "accent", Value: "é"}},
		Tags:     []schemas.Pair{{Name: "a b", Value: "c+é"}, {Name: "empty"}},
	}, backendtest.Body(nil))
	require.NoError(t, err)
	require.Empty(t, id, `the site said "null"`)
	r := <-requests
	require.Equal(t, "/backup//../a//./b%2B%20%252F%0A", r.URL.EscapedPath())
	require.Subset(t, r.Header, http.Header{
		"Expires":           {"0"},
		"X-Amz-Meta-Plain":  {"a b"},
		"X-Amz-Meta-Accent": {"=?UTF-8?B?w6k=?="},
		"X-Amz-Tagging":     {"a%20b=c%2B%C3%A9&empty="},
	})
}

func TestWriteWithAnUnknownOutcomeIsNotRepeated(t *testing.T) {
	for name, fail := range map[string]func(http.ResponseWriter){
		"Dropped": func(http.ResponseWriter) { panic(http.ErrAbortHandler) },
		"Busy":    func(w http.ResponseWriter) { reject(w, http.StatusServiceUnavailable, "SlowDown") },
	} {
		var writes atomic.Int32
		site := newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet {
				fmt.Fprint(w, "<ListBucketResult/>")
				return
			}
			_, _ = io.Copy(io.Discard, r.Body)
			writes.Add(1)
			fail(w)
		}))
		for _, write := range []string{"PutEmpty", "Put", "PutLarge", "Delete", "BeginUpload", "CompleteUpload"} {
			// net/http repeats requests only on a connection that it has used before.
			require.NoError(t, site.Probe(t.Context()))
			backendtest.RequireClass(t, schemas.Unavailable, calls(t, site)[write]())
			require.EqualValues(t, 1, writes.Swap(0), "%s %s", name, write)
		}
	}
}

func TestPipedBodyArrivesWholeWhenReopenedAfterAnOutage(t *testing.T) {
	var tries atomic.Int32
	stored := make(chan []byte, 1)
	site := newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if tries.Add(1) == 1 {
			reject(w, http.StatusServiceUnavailable, "SlowDown")
			return
		}
		stored <- body
		w.Header().Set("ETag", fmt.Sprintf(`"%x"`, md5.Sum(body)))
	}))
	data := bytes.Repeat([]byte("0123456789"), large/10)
	for _, want := range []schemas.Class{schemas.Unavailable, ""} {
		reader, writer := io.Pipe()
		var feeder sync.WaitGroup
		feeder.Go(func() { _, _ = writer.Write(data) })
		body := backendtest.Body(data)
		body.ReadCloser = reader
		_, err := site.Put(t.Context(), key, schemas.Attributes{}, body)
		reader.Close()
		feeder.Wait()
		require.Equal(t, want, schemas.ClassOf(err))
	}
	require.True(t, bytes.Equal(data, <-stored))
}

func TestConnectionsOfManyWorkersAreKept(t *testing.T) {
	const workers = 128
	var peers sync.Map
	var opened atomic.Int32
	var rounds [2]sync.WaitGroup
	site := newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		if _, known := peers.LoadOrStore(r.RemoteAddr, true); !known {
			opened.Add(1)
		}
		// The body's length names the round, whose requests must all be in flight together.
		rounds[r.ContentLength].Done()
		rounds[r.ContentLength].Wait()
		accept(w, r)
	}))
	for round := range rounds {
		rounds[round].Add(workers)
		var group errgroup.Group
		for range workers {
			group.Go(func() error { return put(t, site, make([]byte, round)) })
		}
		require.NoError(t, group.Wait())
	}
	// On a busy machine net/http may give up a few whose writer was slow to report.
	require.Less(t, int(opened.Load()), workers*3/2)
}

// paged answers each listing with the page that its marker names.
func paged(t *testing.T, marker func(url.Values) string, pages map[string]string) *s3.Site {
	return newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodHead {
			w.WriteHeader(http.StatusNotFound)
			return
		}
		fmt.Fprint(w, "<Result>"+pages[marker(r.URL.Query())]+"</Result>")
	}))
}

const truncated = "<IsTruncated>true</IsTruncated>"

func TestPartsAreListedAcrossPages(t *testing.T) {
	site := paged(t, func(q url.Values) string { return q.Get("part-number-marker") }, map[string]string{
		"":  truncated + `<NextPartNumberMarker>1</NextPartNumberMarker><Part><PartNumber>1</PartNumber><Size>7</Size><ETag>"a"</ETag></Part>`,
		"1": `<Part><PartNumber>2</PartNumber><Size>3</Size><ETag>b</ETag></Part>`,
	})
	parts, err := site.Parts(t.Context(), key, "u1")
	require.NoError(t, err)
	require.Equal(t, []schemas.SentPart{{Number: 1, Size: 7, ETag: "a"}, {Number: 2, Size: 3, ETag: "b"}}, parts)
}

func TestUploadsAreListedAcrossPagesOfOtherKeys(t *testing.T) {
	site := paged(t, func(q url.Values) string { return q.Get("key-marker") + q.Get("upload-id-marker") }, map[string]string{
		"": truncated + `<NextKeyMarker>&#x01; b</NextKeyMarker><NextUploadIdMarker>u1</NextUploadIdMarker>
			<Upload><Key>&#x01; b</Key><UploadId>u1</UploadId></Upload>`,
		"\x01 bu1": `<Upload><Key>&#1;</Key><UploadId>u2</UploadId></Upload>`,
	})
	ids, err := site.Uploads(t.Context(), "\x01")
	require.NoError(t, err)
	require.Equal(t, []string{"u2"}, ids)
}

func TestListingThatNeverAdvancesIsAnError(t *testing.T) {
	site := paged(t, func(url.Values) string { return "" }, map[string]string{"": truncated + "<NextKeyMarker>" + key + `</NextKeyMarker>
		<NextPartNumberMarker>1</NextPartNumberMarker><NextUploadIdMarker>u</NextUploadIdMarker><NextVersionIdMarker>v</NextVersionIdMarker>`})
	for _, name := range []string{"Parts", "Uploads", "Current"} {
		require.Equal(t, "UnexpectedReply", backendtest.RequireClass(t, schemas.Unavailable, calls(t, site)[name]()).Code, name)
	}
}
