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
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/gorilla/mux"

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
	paramLimit   = "limit"
	paramSeconds = "seconds"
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

// readNumber returns a parameter that is a whole number in a range, or the fallback if it is empty.
func readNumber(query url.Values, name string, least, most, fallback int) (int, error) {
	if query.Get(name) == "" {
		return fallback, nil
	}
	number, err := strconv.Atoi(query.Get(name))
	if err != nil || number < least || number > most {
		return 0, badRequest("the parameter %s is a whole number from %d to %d", name, least, most)
	}
	return number, nil
}

// pathValue returns a variable of the route's path, unescaped once.
func pathValue(r *http.Request, name string) (string, error) {
	value, err := url.PathUnescape(mux.Vars(r)[name])
	if err != nil || !utf8.ValidString(value) {
		return "", badRequest("the %s in the path is not properly escaped UTF-8", name)
	}
	return value, nil
}

// pathAlone is pathValue for a route that takes nothing else.
func pathAlone(r *http.Request, name string) (string, error) {
	if err := readNothing(r); err != nil {
		return "", err
	}
	return pathValue(r, name)
}

// readNothing refuses any parameter, and any body but an empty object.
func readNothing(r *http.Request) error {
	_, err := readOptionalBody[struct{}](r)
	return err
}

// readBody refuses any parameter, and decodes a body that is exactly one JSON object, with no field that T lacks.
func readBody[T any](r *http.Request) (body T, err error) {
	data, err := readBytes(r, maxRequestBytes)
	if err != nil {
		return body, err
	}
	return decode[T](data, "{", "object")
}

// readOptionalBody is readBody, but takes no body for an empty object.
func readOptionalBody[T any](r *http.Request) (body T, err error) {
	data, err := readBytes(r, maxRequestBytes)
	if err != nil || len(data) == 0 {
		return body, err
	}
	return decode[T](data, "{", "object")
}

func readBytes(r *http.Request, limit int) ([]byte, error) {
	if _, err := readQuery(r); err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(r.Body, int64(limit)+1))
	switch {
	case err != nil:
		return nil, badRequest("the body could not be read: %v", err)
	case len(data) > limit:
		return nil, schemas.Errorf(schemas.Refused, codeTooLarge, "the body is over the limit of %d KiB", limit>>10)
	}
	return data, nil
}

// decode checks how the JSON opens, since a null would pass for anything.
func decode[T any](data []byte, opening, shape string) (body T, err error) {
	if !utf8.Valid(data) || !json.Valid(data) || !bytes.HasPrefix(bytes.TrimSpace(data), []byte(opening)) {
		return body, badRequest("the body must be one JSON %s, in UTF-8", shape)
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return body, badRequest("the body does not fit this route: %.200s", err)
	}
	return body, nil
}
