//go:build integration

package gcs_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/internal/backend/gcs"
	"github.com/afterbeat/afterbeat/schemas"
)

// bucket reads the emulator by plain HTTP, and undoes the mappings as the manual describes them.
type bucket struct{ endpoint, name string }

func newBucket(t *testing.T, versioned bool) bucket {
	t.Helper()
	b := bucket{endpoint: os.Getenv("AFTERBEAT_TEST_GCS_ENDPOINT"), name: strings.ToLower(rand.Text())}
	require.NotEmpty(t, b.endpoint, "set AFTERBEAT_TEST_GCS_ENDPOINT; test/services/fake-gcs starts a server and prints it")
	require.NotNil(t, b.call(t, http.MethodPost, "", fmt.Sprintf(`{"name":%q,"versioning":{"enabled":%t}}`, b.name, versioned)))
	return b
}

func (b bucket) site(t *testing.T) *gcs.Site {
	t.Helper()
	return open(t, gcs.Options{Endpoint: b.endpoint, Bucket: b.name})
}

// call returns nil for a 404.
func (b bucket) call(t *testing.T, method, path, body string) []byte {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, b.endpoint+"/storage/v1/b"+path, strings.NewReader(body))
	require.NoError(t, err)
	request.Header.Set("Accept-Encoding", "gzip")
	reply, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer reply.Body.Close()
	if reply.StatusCode == http.StatusNotFound {
		return nil
	}
	data, err := io.ReadAll(reply.Body)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, reply.StatusCode, "%s", data)
	return data
}

func (b bucket) Get(t *testing.T, key, versionID string) *backendtest.Replica {
	t.Helper()
	path := "/" + b.name + "/o/" + url.PathEscape(key) + "?generation=" + versionID
	document := b.call(t, http.MethodGet, path, "")
	if document == nil {
		return nil
	}
	// The standard fields have the same names on both sides.
	var object struct {
		schemas.Attributes
		Items map[string]string `json:"metadata"`
	}
	require.NoError(t, json.Unmarshal(document, &object))
	attributes := object.Attributes
	for _, name := range slices.Sorted(maps.Keys(object.Items)) {
		value := object.Items[name]
		switch tag, isTag := strings.CutPrefix(name, "aws-tag-"); {
		case name == "aws-upload-id", isTag && value == "":
		case name == "aws-untyped":
			attributes.ContentType = ""
		case name == "aws-expires":
			attributes.Expires = value
		case isTag:
			tag, err := url.PathUnescape(tag)
			require.NoError(t, err)
			if value[0] == '"' {
				value, err = strconv.Unquote(value)
				require.NoError(t, err)
			}
			attributes.Tags = append(attributes.Tags, schemas.Pair{Name: tag, Value: value})
		default:
			attributes.Metadata = append(attributes.Metadata, schemas.Pair{Name: strings.TrimPrefix(name, "aws-meta-"), Value: value})
		}
	}
	return &backendtest.Replica{Data: b.call(t, http.MethodGet, path+"&alt=media", ""), Attributes: attributes}
}

func (b bucket) Keys(t *testing.T) []string {
	t.Helper()
	return b.names(t, "")
}

// reserved returns the name of each generation under the reserved prefix.
func (b bucket) reserved(t *testing.T) []string {
	t.Helper()
	return b.names(t, "versions=true&prefix="+backend.ReservedPrefix)
}

func (b bucket) names(t *testing.T, query string) (names []string) {
	t.Helper()
	var listing struct{ Items []struct{ Name string } }
	require.NoError(t, json.Unmarshal(b.call(t, http.MethodGet, "/"+b.name+"/o?"+query, ""), &listing))
	for _, item := range listing.Items {
		names = append(names, item.Name)
	}
	return names
}
