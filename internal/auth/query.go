package auth

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/s3error"
)

// maxQueryParameters bounds the work that a request can cause before its sender is known.
const maxQueryParameters = 1000

// parseQuery differs from url.ParseQuery in that a semicolon is ordinary text, as it is to S3.
func parseQuery(raw string) (url.Values, error) {
	if raw == "" {
		return nil, nil
	}
	if strings.Count(raw, "&") >= maxQueryParameters {
		return nil, s3error.New(s3error.InvalidURI, "The query has more than %d parameters.", maxQueryParameters)
	}
	query, err := url.ParseQuery(strings.ReplaceAll(raw, ";", "%3B"))
	if err != nil {
		return nil, s3error.New(s3error.InvalidURI, "The query has a %% that two hex digits do not follow; write it as %%25.")
	}
	return query, nil
}

// appendQuery appends the canonical query: encoded first, then sorted by name and value.
func appendQuery(b []byte, query url.Values) []byte {
	type parameter struct{ name, value string }
	parameters := make([]parameter, 0, 12)
	for name, values := range query {
		for _, value := range values {
			parameters = append(parameters, parameter{escape(name), escape(value)})
		}
	}
	slices.SortFunc(parameters, func(x, y parameter) int {
		return cmp.Or(strings.Compare(x.name, y.name), strings.Compare(x.value, y.value))
	})
	for i, p := range parameters {
		if i > 0 {
			b = append(b, '&')
		}
		b = append(append(append(b, p.name...), '='), p.value...)
	}
	return b
}

func escape(text string) string {
	return strings.ReplaceAll(url.QueryEscape(text), "+", "%20")
}
