package s3_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/s3"
	"github.com/afterbeat/afterbeat/schemas"
)

func version(key, id string, second int, latest bool) string {
	return fmt.Sprintf(`<Version><Key>%s</Key><VersionId>%s</VersionId><IsLatest>%t</IsLatest><LastModified>2030-01-02T03:04:%02d.000Z</LastModified>
		<ETag>&quot;8d777f385d3dfec8815d20f7496026dc&quot;</ETag><Size>4</Size><Owner><ID>o</ID></Owner></Version>`, key, id, latest, second)
}

func marker(key, id string, second int, latest bool) string {
	return strings.ReplaceAll(version(key, id, second, latest), "Version>", "DeleteMarker>")
}

func versions(more bool, content ...string) string {
	return fmt.Sprintf(`<?xml version="1.0"?><ListVersionsResult xmlns="a/b"><Prefix/><IsTruncated>%t</IsTruncated>%s<EncodingType>url</EncodingType></ListVersionsResult>`,
		more, strings.Join(content, ""))
}

// byMarker answers a listing with the page for its markers, and has no other.
func byMarker(t testing.TB, pages map[string]string) *s3.Site {
	return newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, pages[r.URL.Query().Get("key-marker")+r.URL.Query().Get("version-id-marker")])
	}))
}

// outline gives each key with its ids, and a mark before those of delete markers.
func outline(t *testing.T, site *s3.Site) (lines []string) {
	t.Helper()
	all, err := backendtest.ListAll(t, site, "", "")
	require.NoError(t, err)
	for _, history := range all {
		line := history.Key + ":"
		for _, v := range history.Versions {
			line += map[bool]string{false: " ", true: " -"}[v.DeleteMarker] + "<" + v.ID + ">"
		}
		lines = append(lines, line)
	}
	return lines
}

func TestOrderOfArrivalSurvivesEqualTimesAndAMisplacedNullVersion(t *testing.T) {
	site := byMarker(t, map[string]string{"": versions(false,
		version("a+b", "3", 1, true), marker("a+b", "2", 1, false), version("a+b", "1", 1, false),
		version("b", "null", 1, false), version("b", "2", 3, true), version("b", "1", 2, false),
		version("c", "2", 2, false), version("c", "1", 1, false), version("c", "null", 2, true),
		version("d", "2", 3, true), version("d", "1", 1, false), version("d", "null", 2, false),
	)})
	require.Equal(t, []string{"a b: <3> -<2> <1>", "b: <2> <1> <>", "c: <> <2> <1>", "d: <2> <> <1>"}, outline(t, site))
}

func TestListingCrossesEmptyPagesRepeatsAndTheReservedPrefix(t *testing.T) {
	site := byMarker(t, map[string]string{
		"":                                    versions(true, version(".afterbeat/1", "1", 1, true)),
		backend.ReservedPrefix + "\U0010FFFF": versions(true, "<NextKeyMarker>a&#x01;</NextKeyMarker>"),
		"a\x01":                               versions(true, version("b", "2", 2, true)),
		"b2":                                  versions(false, version("b", "2", 2, true), version("b", "1", 1, false)),
	})
	require.Equal(t, []string{"b: <2> <1>"}, outline(t, site))
}

func TestHistoryStopsAtTheFirstLongerKey(t *testing.T) {
	site := byMarker(t, map[string]string{"": versions(true, version("k", "1", 1, true), version("k2", "1", 1, true))})
	history, err := site.History(t.Context(), "k")
	require.NoError(t, err)
	require.Len(t, history.Versions, 1)
}

func TestStoreWithoutVersionsIsListedPlainly(t *testing.T) {
	for _, refuses := range []bool{true, false} {
		site := newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
			if refuses && r.URL.Query().Has("versions") {
				reject(w, http.StatusNotImplemented, "NotImplemented")
				return
			}
			name := map[string]string{"": "a", "t": "b"}[r.URL.Query().Get("continuation-token")]
			fmt.Fprintf(w, `<ListBucketResult><IsTruncated>%t</IsTruncated><NextContinuationToken>t</NextContinuationToken>
				<Contents><Key>%s%%41</Key><LastModified>2030-01-02T03:04:05Z</LastModified><Size>1</Size></Contents></ListBucketResult>`, name == "a", name)
		}))
		require.Equal(t, []string{"a%41: <>", "b%41: <>"}, outline(t, site), "keys are decoded only if the store says that it encoded them")
	}
}

func TestBrokenListingIsNeverTakenForAShortOne(t *testing.T) {
	a, b := version("a", "1", 1, true), version("b", "1", 1, true)
	whole := versions(false, a)
	for name, pages := range map[string]map[string]string{
		"empty":        {},
		"cut":          {"": whole[:len(whole)-5]},
		"cut at a tag": {"": strings.TrimSuffix(whole, "</ListVersionsResult>")},
		"no end said":  {"": "<ListVersionsResult>" + a + "</ListVersionsResult>"},
		"not S3":       {"": "<html><IsTruncated>false</IsTruncated></html>"},
		"bad key":      {"": versions(false, version("%zz", "1", 1, true))},
		"bad time":     {"": versions(false, version("a", "1", 99, true))},
		"no marker":    {"": versions(true)},
		"stuck":        {"": versions(true, a), "a1": versions(true, a)},
		"out of order": {"": versions(true, b), "b1": whole},
		"circling": {
			"": versions(true, a), "a1": versions(true, version("a", "2", 1, false)),
			"a2": versions(true, version("a", "3", 1, false)), "a3": versions(true, a),
		},
	} {
		t.Run(name, func(t *testing.T) {
			backendtest.RequireClass(t, schemas.Unavailable, errorOf(backendtest.ListAll(t, byMarker(t, pages), "", "")))
		})
	}
}

func TestOnlyTheStoreCanSayThatAVersionIsMissing(t *testing.T) {
	for _, status := range []int{http.StatusNotFound, http.StatusOK, http.StatusBadGateway} {
		backendtest.RequireReadsFail(t, schemas.Unavailable, newSite(t, serve(t, func(w http.ResponseWriter, _ *http.Request) { reject(w, status, "") })))
	}
}

func TestVersionWithoutAnIDNeedsNoRequestByID(t *testing.T) {
	for code, status := range map[string]int{"AccessDenied": http.StatusForbidden, "NotImplemented": http.StatusNotImplemented} {
		var requests atomic.Int32
		site := newSite(t, serve(t, func(w http.ResponseWriter, r *http.Request) {
			requests.Add(1)
			switch query := r.URL.Query(); {
			case query.Has("versionId"):
				reject(w, status, code)
			case query.Get("prefix") == "cold":
				fmt.Fprint(w, versions(false, version("cold", "null", 1, true)))
			case query.Has("versions"):
				fmt.Fprint(w, versions(false))
			case r.URL.Path == "/backup/gone":
				reject(w, http.StatusNotFound, "NoSuchKey")
			case r.URL.Path == "/backup/cold" && r.Method == http.MethodGet:
				reject(w, http.StatusForbidden, "InvalidObjectState")
			default:
				w.Header().Set("ETag", "e")
				fmt.Fprint(w, "data")
			}
		}))
		data, err := backendtest.ReadAll(t, site, key, "", schemas.Span{Length: 9})
		require.NoError(t, err)
		require.Equal(t, "data", data)
		require.NoError(t, errorOf(site.Describe(t.Context(), "cold", "")))
		require.EqualValues(t, 2, requests.Load(), "an object without tags takes one request")

		backendtest.RequireClass(t, schemas.Missing, errorOf(site.Describe(t.Context(), "gone", "")))
		archived := backendtest.RequireClass(t, schemas.Refused, errorOf(site.Open(t.Context(), "cold", "", schemas.Span{Length: 1})))
		require.Equal(t, "InvalidObjectState", archived.Code)
	}
}

func TestOtherBytesThanThoseAskedForAreAnError(t *testing.T) {
	for name, reply := range map[string]struct{ id, span, body string }{
		"whole object":    {"v1", "", "0123456789"},
		"another start":   {"v1", "bytes 0-3/10", "0123"},
		"shorter range":   {"v1", "bytes 2-3/10", "23"},
		"short body":      {"v1", "bytes 2-5/10", "23"},
		"another version": {"v2", "bytes 2-5/10", "2345"},
	} {
		t.Run(name, func(t *testing.T) {
			site := newSite(t, serve(t, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("ETag", "e")
				w.Header().Set("X-Amz-Version-Id", reply.id)
				w.Header().Set("Content-Range", reply.span)
				fmt.Fprint(w, reply.body)
			}))
			backendtest.RequireClass(t, schemas.Unavailable, errorOf(backendtest.ReadAll(t, site, key, "v1", schemas.Span{Offset: 2, Length: 4})))
		})
	}
}

func BenchmarkListAThousandKeys(b *testing.B) {
	entries := make([]string, 1000)
	for i := range entries {
		entries[i] = version(fmt.Sprintf("photos%%2F%07d.jpg", i), "8q-kMc54l7mXY08jXzoJ.r9FCyKmhf3", 1, true)
	}
	site := byMarker(b, map[string]string{"": versions(false, entries...)})
	for b.Loop() {
		all, err := backendtest.ListAll(b, site, "", "")
		require.NoError(b, err)
		require.Len(b, all, len(entries))
	}
}
