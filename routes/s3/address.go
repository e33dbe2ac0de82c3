package s3

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/gorilla/mux"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

// address is what a request is about: an object, a bucket if key is empty, or the service if both are.
type address struct {
	bucket string
	key    string
}

func pathAddress(r *http.Request) (address, error) {
	vars := mux.Vars(r)
	bucket, bucketErr := url.PathUnescape(vars["bucket"])
	key, keyErr := url.PathUnescape(vars["key"])
	if bucketErr != nil || keyErr != nil {
		return noAddress(r)
	}
	return address{bucket: bucket, key: key}, nil
}

func noAddress(*http.Request) (address, error) {
	return address{}, s3error.New(s3error.InvalidURI, "The path must be /, /BUCKET or /BUCKET/KEY.")
}

// domains are the bases of virtual hosts, longest first, since one may lie below another.
type domains []string

func newDomains(names []string) domains {
	d := make(domains, len(names))
	for i, name := range names {
		d[i] = hostName(name)
	}
	slices.SortFunc(d, func(a, b string) int { return len(b) - len(a) })
	return d
}

func hostName(host string) string {
	name, _, _ := strings.Cut(host, ":")
	return strings.ToLower(strings.TrimSuffix(name, "."))
}

// bucket returns the bucket that a host names, or empty if the path is to name it.
func (d domains) bucket(host string) string {
	host = hostName(host)
	for _, domain := range d {
		if rest, ok := strings.CutSuffix(host, domain); ok && (rest == "" || strings.HasSuffix(rest, ".")) {
			return strings.TrimSuffix(rest, ".")
		}
	}
	return ""
}

func (d domains) match(r *http.Request, _ *mux.RouteMatch) bool { return d.bucket(r.Host) != "" }

func (d domains) address(r *http.Request) (address, error) {
	return address{bucket: d.bucket(r.Host), key: strings.TrimPrefix(r.URL.Path, "/")}, nil
}
