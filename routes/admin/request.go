package admin

import (
	"bytes"
	"cmp"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/afterbeat/afterbeat/schemas"
)

// Keys travel in the query, where no proxy takes them for paths.
const (
	paramSite    = "site"
	paramBucket  = "bucket"
	paramPrefix  = "prefix"
	paramExact   = "exact"
	paramKey     = "key"
	paramVersion = "versionId"
	paramMarker  = "marker"
)

// maxRequestBytes holds the longest key several times over, however it is escaped.
const maxRequestBytes = 64 << 10

// readQuery refuses any parameter but the known ones, since a misspelt filter would select more.
func readQuery(r *http.Request, known ...string) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, badRequest("the query is malformed: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		switch values := query[name]; {
		case !slices.Contains(known, name):
			return nil, badRequest("the parameter %.64q is not known (have: %s)", name, cmp.Or(strings.Join(known, ", "), "none"))
		case len(values) > 1:
			return nil, badRequest("the parameter %s is given more than once", name)
		case !utf8.ValidString(values[0]):
			return nil, badRequest("the parameter %s is not UTF-8", name)
		}
	}
	return query, nil
}

// readNothing refuses any parameter, and any body but an empty object.
func readNothing(r *http.Request) error {
	_, err := readQuery(r)
	if err == nil && r.ContentLength != 0 {
		_, err = readBody[struct{}](r)
	}
	return err
}

// readBody decodes a body that is exactly one JSON object, with no field that T lacks.
func readBody[T any](r *http.Request) (body T, err error) {
	data, err := io.ReadAll(io.LimitReader(r.Body, maxRequestBytes+1))
	switch {
	case err != nil:
		return body, badRequest("the body could not be read: %v", err)
	case len(data) > maxRequestBytes:
		return body, schemas.Errorf(schemas.Refused, codeTooLarge, "the body is over the limit of %d KiB", maxRequestBytes>>10)
	case !utf8.Valid(data) || !json.Valid(data) || !bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")):
		return body, badRequest("the body must be one JSON object, in UTF-8")
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return body, badRequest("the body does not fit this route: %.200s", err)
	}
	return body, nil
}
