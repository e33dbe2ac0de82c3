package s3_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/s3"
	"github.com/afterbeat/afterbeat/schemas"
)

const (
	blobPrefix = backend.ReservedPrefix + "id/"
	blob       = "0123456789abcdef"
)

func storeOf(t *testing.T, handler http.HandlerFunc) backend.Store {
	return newSite(t, serve(t, handler)).Store(blobPrefix)
}

func writeZeros(t *testing.T, store backend.Store, size int) error {
	return store.Write(t.Context(), blob, bytes.NewReader(make([]byte, size)), int64(size))
}

func TestBlobDamagedOnItsWayIsNotConfirmed(t *testing.T) {
	for _, encryption := range []string{"", "aws:kms"} {
		for _, damage := range []byte{0, 1} {
			stored := make(chan []byte, 1)
			err := writeZeros(t, storeOf(t, func(w http.ResponseWriter, r *http.Request) {
				if r.Method == http.MethodGet {
					http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(<-stored))
					return
				}
				data, _ := io.ReadAll(r.Body)
				data[len(data)-1] ^= damage
				stored <- data
				r.Body = io.NopCloser(io.MultiReader(bytes.NewReader(data), strings.NewReader(encryption)))
				w.Header().Set("X-Amz-Server-Side-Encryption", encryption)
				accept(w, r)
			}), large)
			if damage == 0 {
				require.NoError(t, err, encryption)
			} else {
				require.Equal(t, "BadDigest", backendtest.RequireClass(t, schemas.Refused, err).Code, encryption)
			}
			require.Equal(t, encryption != "", len(stored) == 0, "only an ETag that is no MD5 costs a read")
		}
	}
}

func TestErrorAtTheEndOfABodyFailsTheWrite(t *testing.T) {
	for _, size := range []int{0, 10, large} {
		for _, deliver := range []func(io.Reader) io.Reader{iotest.HalfReader, iotest.DataErrReader} {
			body := deliver(io.MultiReader(bytes.NewReader(make([]byte, size)), iotest.ErrReader(iotest.ErrTimeout)))
			require.ErrorIs(t, storeOf(t, accept).Write(t.Context(), blob, body, int64(size)), iotest.ErrTimeout)
		}
	}
}

func TestOnlyTheSitesOwnWordMakesABlobAbsent(t *testing.T) {
	for name, handler := range map[string]http.HandlerFunc{
		"NoBucket":    func(w http.ResponseWriter, _ *http.Request) { reject(w, http.StatusNotFound, "NoSuchBucket") },
		"Proxy":       func(w http.ResponseWriter, _ *http.Request) { reject(w, http.StatusNotFound, "") },
		"Maintenance": func(w http.ResponseWriter, _ *http.Request) { reject(w, http.StatusOK, "") },
	} {
		store := storeOf(t, handler)
		var classed *schemas.Error
		require.ErrorAs(t, errorOf(store.Read(t.Context(), blob, schemas.Span{Length: 1})), &classed, name)
		require.ErrorAs(t, store.Remove(t.Context(), blob), &classed, name)
	}
}

func TestIgnoredRangeAndCutStreamAreOutages(t *testing.T) {
	store := storeOf(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("ETag", `"etag"`)
		w.Header().Set("Content-Length", "10")
		fmt.Fprint(w, "01234")
	})
	backendtest.RequireClass(t, schemas.Unavailable, errorOf(store.Read(t.Context(), blob, schemas.Span{Offset: 1, Length: 2})))
	stream, err := store.Read(t.Context(), blob, schemas.Span{Length: 10})
	require.NoError(t, err)
	defer stream.Close()
	backendtest.RequireClass(t, schemas.Unavailable, errorOf(io.ReadAll(stream)))
}

func TestBlobIsRemovedFromAStoreThatListsNoVersions(t *testing.T) {
	for _, list := range []func(http.ResponseWriter){
		func(w http.ResponseWriter) { reject(w, http.StatusNotImplemented, "NotImplemented") },
		func(w http.ResponseWriter) { fmt.Fprint(w, "<ListBucketResult/>") },
	} {
		deleted := make(chan string, 1)
		require.NoError(t, storeOf(t, func(w http.ResponseWriter, r *http.Request) {
			switch r.Method {
			case http.MethodGet:
				list(w)
			case http.MethodDelete:
				deleted <- r.URL.Path
			}
		}).Remove(t.Context(), blob))
		require.Len(t, deleted, 1)
		require.Equal(t, "/backup/"+blobPrefix+blob, <-deleted)
	}
}

func TestArchiveTakesReplicasButNoBlobs(t *testing.T) {
	site, requests := record(t, func(o *s3.Options) { o.StorageClass = "GLACIER" })
	backendtest.RequireClass(t, schemas.Refused, writeZeros(t, site.Store(blobPrefix), 1))
	require.Empty(t, requests)
	require.NoError(t, put(t, site, nil))
}

func TestClassAndEncryptionGoOnEachNewObjectAndNothingElse(t *testing.T) {
	site, requests := record(t, func(o *s3.Options) { o.StorageClass, o.Encryption, o.KMSKeyID = "STANDARD_IA", "aws:kms", "alias/a" })
	all := calls(t, site)
	all["PutBlob"] = func() error { return writeZeros(t, site.Store(blobPrefix), 1) }
	all["PutLargeBlob"] = func() error { return writeZeros(t, site.Store(blobPrefix), large) }
	for name, call := range all {
		require.NoError(t, call(), name)
		r := <-requests
		creates := name == "BeginUpload" || strings.HasPrefix(name, "Put") && name != "PutPart"
		for header, value := range map[string]string{
			"x-amz-storage-class": "STANDARD_IA", "x-amz-server-side-encryption": "aws:kms", "x-amz-server-side-encryption-aws-kms-key-id": "alias/a",
		} {
			require.Equal(t, creates, r.Header.Get(header) == value, "%s %s", name, header)
			require.Equal(t, creates, strings.Contains(r.Header.Get("Authorization"), header), "%s signs %s", name, header)
		}
	}
}
