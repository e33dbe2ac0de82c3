package backendtest

import (
	"io"
	"testing"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// ListAll returns what a listing yields, up to its end or its error.
func ListAll(t testing.TB, catalog backend.Catalog, prefix, resume string) (all []backend.History, err error) {
	for page, err := range catalog.List(t.Context(), prefix, resume) {
		if all = append(all, page...); err != nil {
			return all, err
		}
	}
	return all, nil
}

// ReadAll returns the bytes of a span, and the error of opening or of reading it.
func ReadAll(t testing.TB, catalog backend.Catalog, key, versionID string, span schemas.Span) (string, error) {
	stream, err := catalog.Open(t.Context(), key, versionID, span)
	if err != nil {
		return "", err
	}
	defer stream.Close()
	data, err := io.ReadAll(stream)
	return string(data), err
}

// RequireReadsFail checks that every way to read a catalog fails with an error of one class.
func RequireReadsFail(t *testing.T, class schemas.Class, catalog backend.Catalog) {
	t.Helper()
	_, err := ListAll(t, catalog, "", "")
	RequireClass(t, class, err)
	_, err = catalog.History(t.Context(), "key")
	RequireClass(t, class, err)
	for _, id := range []string{"", "7"} {
		_, err = catalog.Describe(t.Context(), "key", id)
		RequireClass(t, class, err)
		_, err = ReadAll(t, catalog, "key", id, schemas.Span{Length: 1})
		RequireClass(t, class, err)
	}
}
