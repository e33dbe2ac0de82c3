package s3_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/routes/s3"
)

func TestUnsupportedHeadersAreRefusedByName(t *testing.T) {
	s := start(t)
	s.put("source", "x")
	for header, feature := range map[string]string{
		"x-amz-server-side-encryption: AES256":               "Server-side encryption",
		"x-amz-server-side-encryption-customer-key: s3cr3t":  "Server-side encryption",
		"x-amz-object-lock-mode: COMPLIANCE":                 "Object Lock",
		"x-amz-acl: public-read":                             "public-read",
		"x-amz-grant-read: id=1":                             "Granting access",
		"x-amz-storage-class: GLACIER":                       "GLACIER",
		"x-amz-website-redirect-location: /a":                "website redirect",
		"x-amz-write-offset-bytes: 1":                        "Appending",
		"x-amz-checksum-sha512: AAAA":                        "x-amz-checksum-sha512",
		"x-amz-checksum-algorithm: XXHASH3":                  "XXHASH3",
		"x-amz-expected-bucket-owner: 1":                     "owner's account",
		"x-amz-yet-to-be-invented: 1":                        "x-amz-yet-to-be-invented",
		"If-Unmodified-Since: Sat, 01 Jan 2000 00:00:00 GMT": "if-unmodified-since",
		"Content-Range: bytes 0-0/2":                         "content-range",
	} {
		for _, got := range []answer{
			s.do("PUT /photos/k", "x", header),
			s.do("PUT /photos/k", "", header, "x-amz-copy-source: photos/source"),
			s.do("POST /photos/k?uploads", "", header),
		} {
			require.Equal(t, http.StatusNotImplemented, got.status, header)
			require.Contains(t, got.Message, feature)
			require.NotContains(t, got.body, "s3cr3t")
		}
	}
	require.NotContains(t, s.log.String(), "s3cr3t")
	require.Equal(t, "NotImplemented", s.do("PUT /photos/k?X-Amz-Acl=public-read", "").Code)
	require.Equal(t, "InvalidArgument", s.do("PUT /photos/k", "", "x-amz-acl: private", "x-amz-acl: public-read").Code)
	require.Equal(t, "InvalidStorageClass", s.do("PUT /photos/k", "", "x-amz-storage-class: east").Code)
	require.Equal(t, http.StatusNotFound, s.do("HEAD /photos/k", "").status)
	require.NotContains(t, s.ok("GET /photos?uploads", "").body, "<Upload>")
}

func TestUnknownSubresourceNeverFallsToTheDefaultOperation(t *testing.T) {
	s := start(t)
	s.createBucket("empty")
	s.put("k", "x")
	for _, name := range []string{"policy", "lifecycle", "cors", "encryption", "website", "retention", "legal-hold", "restore", "select", "VersionId"} {
		for _, method := range []string{"GET", "PUT", "POST", "DELETE"} {
			for _, path := range []string{"/empty", "/absent", "/photos/k"} {
				if method == "GET" && path != "/photos/k" && slices.Contains(s3.ParameterNames(), name) {
					continue // a probe
				}
				got := s.do(method+" "+path+"?"+name, "")
				require.Equal(t, "NotImplemented", got.Code, "%s %s?%s", method, path, name)
				require.Contains(t, got.Message, name)
			}
		}
	}
	s.ok("HEAD /empty", "")
	require.Equal(t, http.StatusNotFound, s.do("HEAD /absent", "").status)
	require.Equal(t, "x", s.get("k"))
}

func TestUnsupportedBucketFeaturesAreRefused(t *testing.T) {
	s := start(t)
	for _, got := range []answer{
		s.do("PUT /new", "", "x-amz-bucket-object-lock-enabled: true"),
		s.do("PUT /new", "", "x-amz-object-ownership: ObjectWriter"),
		s.do("PUT /new", "<CreateBucketConfiguration><Tags/></CreateBucketConfiguration>"),
		s.do("PUT /photos?versioning", "<VersioningConfiguration><Status>Enabled</Status><MfaDelete>Enabled</MfaDelete></VersioningConfiguration>"),
		s.do("PUT /photos?tagging", "<Tagging/>"),
		s.do("PUT /photos?object-lock", ""),
		s.do("DELETE /photos/k", "", "x-amz-mfa: 1 2"),
		s.do("POST /photos", "a form"),
	} {
		require.Equal(t, "NotImplemented", got.Code, got.Message)
	}
	require.Equal(t, "MalformedXML", s.do("PUT /photos?versioning", "<VersioningConfiguration><Status>On</Status></VersioningConfiguration>").Code)
	require.NotContains(t, s.ok("GET /photos?versioning", "").body, "Status")
	require.Equal(t, "NoSuchTagSet", s.do("GET /photos?tagging", "").Code)
	require.Equal(t, "ObjectLockConfigurationNotFoundError", s.do("GET /photos?object-lock", "").Code)
	require.Equal(t, "MethodNotAllowed", s.do("PATCH /photos/k", "").Code)
	require.Equal(t, "MethodNotAllowed", s.do("DELETE /", "").Code)
}

func TestWhatIsTrueAnywayIsAccepted(t *testing.T) {
	s := start(t)
	s.ok("PUT /new", "", "x-amz-bucket-object-lock-enabled: False", "x-amz-acl: private", "x-amz-object-ownership: BucketOwnerEnforced")
	s.ok("PUT /new/k?x-id=PutObject", "x", "x-amz-acl: bucket-owner-full-control", "x-amz-storage-class: STANDARD", "x-amz-user-agent: js",
		"x-amz-api-version: 2006-03-01", "x-amz-request-payer: requester", "amz-sdk-request: attempt=1", "x-amzn-trace-id: 1")
	s.ok("PUT /new/k?acl", "", "x-amz-acl: private")
	require.Equal(t, "x", s.ok("GET /new/k", "", "x-amz-te: append-md5").body)
}

func TestOnlyUserKeysAreServed(t *testing.T) {
	s := start(t)
	s.put("k", "x")
	anonymous, err := http.NewRequestWithContext(s.ctx, http.MethodGet, s.URL+"/photos/k", nil)
	require.NoError(t, err)
	ids := map[string]bool{}
	for r, code := range map[*http.Request]string{
		anonymous: "AccessDenied",
		s.request("service", "GET", "/photos/k", ""):     "AccessDenied",
		s.request("service", "DELETE", "/photos/k", ""):  "AccessDenied",
		s.request("stranger", "DELETE", "/photos/k", ""): "InvalidAccessKeyId",
	} {
		got := s.send(r)
		require.Equal(t, code, got.Code)
		require.Equal(t, got.header.Get("x-amz-request-id"), got.RequestID)
		ids[got.RequestID] = true
	}
	require.Len(t, ids, 4)
	require.Equal(t, "x", s.get("k"))
}
