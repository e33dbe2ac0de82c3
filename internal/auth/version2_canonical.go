package auth

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

// Version 2 joins its fields without escaping them, so two requests can have one string to sign. The
// functions here refuse each field that could be read as two.

func isAmzName(name string) bool {
	const prefix = "x-amz-"
	return len(name) >= len(prefix) && strings.EqualFold(name[:len(prefix)], prefix)
}

// amzHeadersV2 returns the x-amz-* headers by lower-case name, with those that a presigner moved to the query.
func amzHeadersV2(header http.Header, query url.Values) (map[string]string, error) {
	amz := map[string]string{}
	for _, fields := range [...]map[string][]string{header, query} {
		for name, values := range fields {
			if !isAmzName(name) {
				continue
			}
			value := strings.Trim(strings.Join(values, ","), " \t")
			if strings.Contains(value, "\n") || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' || r == ':' }) {
				return nil, s3error.New(s3error.InvalidArgument, "The parameter %.128q has characters that a header cannot carry.", name)
			}
			name = strings.ToLower(name)
			if other, given := amz[name]; given && other != value {
				return nil, s3error.New(s3error.InvalidArgument, "%.128q is given twice, with different values.", name)
			}
			amz[name] = value
		}
	}
	return amz, nil
}

// preambleV2 returns the string to sign, up to its path.
func preambleV2(r *http.Request, date string, amz map[string]string) string {
	lines := []string{r.Method, strings.Join(r.Header["Content-Md5"], ","), strings.Join(r.Header["Content-Type"], ","), date}
	for _, name := range slices.Sorted(maps.Keys(amz)) {
		lines = append(lines, name+":"+amz[name])
	}
	return strings.Join(lines, "\n") + "\n"
}

// pathsV2 returns the spellings that signers have for one bucket and key. The host is not signed, so
// a bucket that it names goes before the path.
func pathsV2(u *url.URL, hostBucket string) []string {
	var bucket []byte
	if hostBucket != "" {
		bucket = appendPath(nil, "/"+hostBucket)
	}
	asSent := string(bucket) + cmp.Or(u.RawPath, u.EscapedPath(), "/")
	paths := []string{asSent, string(appendPath(bucket, cmp.Or(u.Path, "/")))}
	if asSent != "/" && strings.Count(asSent, "/") == 1 {
		paths = append(paths, asSent+"/") // boto3 signs a bucket with a slash that it does not send
	}
	return paths
}

// subresourcesV2 returns the end of the string to sign. It refuses a parameter that signers leave out,
// unless that only shapes a listing: anyone who holds a URL could add it.
func subresourcesV2(query url.Values) (string, error) {
	var signed []string
	for _, name := range slices.Sorted(maps.Keys(query)) {
		value := query.Get(name)
		switch {
		case isAmzName(name), shapesListing(name), name == "x-id":
		case !isSubresourceV2(name):
			return "", s3error.New(s3error.AccessDenied, "Signature Version 2 does not cover the parameter %.64q: sign with %s.", name, algorithm)
		case len(query[name]) > 1:
			return "", s3error.New(s3error.InvalidArgument, "The parameter %q is given twice.", name)
		case hidesSubresource(value):
			return "", s3error.New(s3error.AccessDenied, "Signature Version 2 cannot tell the value of %s from further parameters: sign with %s.", name, algorithm)
		case value == "":
			signed = append(signed, name)
		default:
			signed = append(signed, name+"="+value)
		}
	}
	if signed == nil {
		return "", nil
	}
	return "?" + strings.Join(signed, "&"), nil
}

// hidesSubresource reports whether a value has swallowed a parameter. With "&versionId=1" moved into
// response-content-type, a URL for one version would read the current one.
func hidesSubresource(value string) bool {
	return slices.ContainsFunc(strings.Split(value, "&")[1:], func(rest string) bool {
		name, _, _ := strings.Cut(rest, "=")
		return isSubresourceV2(name)
	})
}

func isSubresourceV2(name string) bool {
	switch name {
	case "accelerate", "acl", "analytics", "cors", "delete", "encryption", "inventory", "legal-hold", "lifecycle", "location", "logging",
		"metrics", "notification", "object-lock", "partNumber", "policy", "replication", "requestPayment", "response-cache-control",
		"response-content-disposition", "response-content-encoding", "response-content-language", "response-content-type",
		"response-expires", "restore", "retention", "select", "select-type", "tagging", "torrent", "uploadId", "uploads", "versionId",
		"versioning", "versions", "website":
		return true
	default:
		return false
	}
}

func shapesListing(name string) bool {
	switch name {
	case "bucket-region", "continuation-token", "delimiter", "encoding-type", "fetch-owner", "key-marker", "list-type", "marker",
		"max-buckets", "max-keys", "max-parts", "max-uploads", "part-number-marker", "prefix", "start-after", "upload-id-marker",
		"version-id-marker":
		return true
	default:
		return false
	}
}
