package s3_test

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/routes/s3"
)

func limited(name string, buckets ...string) auth.Key {
	return auth.Key{AccessKey: name, SecretKey: secretKey, Buckets: buckets}
}

func TestEveryOperationIsOpenOnlyToTheKeysThatMayCallIt(t *testing.T) {
	calls := samples()
	require.ElementsMatch(t, s3.OperationNames(), slices.Collect(maps.Keys(calls)), "each operation needs a sample")
	keys := auth.StaticKeys{
		limited("elsewhere", bucket),
		{AccessKey: "reader", SecretKey: secretKey, ReadOnly: true},
		{AccessKey: "mistyped", SecretKey: "another secret"},
	}
	for name := range calls {
		b := strings.ToLower(name)
		keys = append(keys, limited(name, b, b+"-empty", b+"-new"))
	}
	s := startWith(t, setup{keys: keys})

	for name, call := range calls {
		scene := s.furnish(strings.ToLower(name))
		before := scene.state()
		refusals := map[string]string{"": "AccessDenied", "stranger": "InvalidAccessKeyId", "mistyped": "SignatureDoesNotMatch", "service": "AccessDenied"}
		if name != "ListBuckets" {
			refusals["elsewhere"] = "AccessDenied"
		}
		allowed := []string{name, "reader"}
		if call.needs >= writingKey {
			refusals["reader"], allowed = "AccessDenied", []string{name}
		}
		if call.needs == unlimitedKey {
			refusals[name], allowed = "AccessDenied", []string{accessKey}
		}
		for key, code := range refusals {
			request := scene.signed(key, call)
			if key == "" {
				request.Header.Del("Authorization")
			}
			got := s.send(request)
			require.Equal(t, http.StatusForbidden, got.status, "%s by %q", name, key)
			if request.Method != http.MethodHead {
				require.Equal(t, code, got.Code, "%s by %q", name, key)
			}
		}
		require.Equal(t, before, scene.state(), "a refused %s", name)

		// The same request works with the right key, so it was the key that was refused.
		for _, key := range allowed {
			got := s.send(scene.signed(key, call))
			require.Equal(t, call.code, got.Code, "%s by %q: %s", name, key, got.Message)
			require.True(t, got.status < http.StatusMultipleChoices || call.code != "", "%s by %q: %d", name, key, got.status)
		}
		require.Equal(t, call.needs != anyKey && !call.idle, !slices.Equal(before, scene.state()), "whether %s changed anything", name)
	}
}

func TestLimitedKeyCannotTellWhetherAnotherBucketExists(t *testing.T) {
	s := startWith(t, setup{keys: auth.StaticKeys{limited("elsewhere", bucket)}})
	present := s.furnish("present")
	absent := scene{server: s, bucket: "absent", upload: present.upload}
	for name, call := range samples() {
		there, notThere := s.send(present.signed("elsewhere", call)), s.send(absent.signed("elsewhere", call))
		require.Equal(t, there.status, notThere.status, name)
		require.Equal(t, there.Message, notThere.Message, name)
		require.Equal(t, slices.Sorted(maps.Keys(there.header)), slices.Sorted(maps.Keys(notThere.header)), name)
	}
}

func TestLimitedKeyListsOnlyItsBuckets(t *testing.T) {
	s := startWith(t, setup{keys: auth.StaticKeys{limited("two", "bbb", "ddd", "not-yet")}})
	for _, name := range []string{"aaa", "bbb", "ccc", "ddd"} {
		s.createBucket(name)
	}
	// A full page has no token, which would tell of the buckets after it.
	listing := s.send(s.request("two", "GET", "/?max-buckets=2", "")).body
	require.Equal(t, 2, strings.Count(listing, "<Name>"))
	require.Contains(t, listing, "<Name>bbb<")
	require.Contains(t, listing, "<Name>ddd<")
	require.NotContains(t, listing, "ContinuationToken")
}

func TestLimitedKeyHasNoIndirectWayToAnotherBucket(t *testing.T) {
	s := startWith(t, setup{keys: auth.StaticKeys{limited("own", "own", "own-empty")}})
	own, other := s.furnish("own"), s.furnish("own-other")
	before := slices.Concat(own.state(), other.state())
	for _, target := range []string{"/own/copy?x-id=CopyObject", own.fill("/own/big?partNumber=2&uploadId={u}")} {
		for _, source := range []string{"own-other/k", "/own-other/k", "own-other%2Fk", "own-other/absent", "absent/k"} {
			require.Equal(t, "AccessDenied", s.send(s.request("own", "PUT", target, "", "x-amz-copy-source: "+source)).Code, source)
			require.Equal(t, "AccessDenied", s.send(s.request("own", "PUT", target+"&x-amz-copy-source="+source, "")).Code, source)
		}
		require.Equal(t, "NoSuchKey", s.send(s.request("own", "PUT", target, "", "x-amz-copy-source: own/../own-other/k")).Code)
	}
	require.Equal(t, "AccessDenied", s.send(s.request("own", "GET", "/own/k", "", "Host: own-other.test")).Code)
	require.Equal(t, "old", s.send(s.request("own", "GET", "/k", "", "Host: own.test")).body)

	borrowed := scene{server: s, bucket: own.bucket, upload: other.upload}
	for name, call := range samples() {
		if strings.Contains(call.line, "{u}") {
			require.Equal(t, "NoSuchUpload", s.send(borrowed.signed("own", call)).Code, name)
		}
	}
	require.Equal(t, before, slices.Concat(own.state(), other.state()))

	require.Equal(t, http.StatusOK, s.send(s.request("own", "PUT", "/own-empty/copy", "", "x-amz-copy-source: own/k")).status)
	require.Equal(t, "old", s.ok("GET /own-empty/copy", "").body)
}
