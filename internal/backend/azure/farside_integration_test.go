//go:build integration

package azure

import (
	"cmp"
	"crypto/rand"
	"encoding/xml"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend/backendtest"
	"github.com/afterbeat/afterbeat/schemas"
)

// farSide reaches a container by plain HTTP, with a shared access signature.
type farSide struct{ address, signature string }

func azurite(t *testing.T) Options {
	t.Helper()
	options := Options{
		Endpoint: os.Getenv("AFTERBEAT_TEST_AZURE_ENDPOINT"), Account: os.Getenv("AFTERBEAT_TEST_AZURE_ACCOUNT"),
		Key: os.Getenv("AFTERBEAT_TEST_AZURE_KEY"), Container: strings.ToLower(rand.Text()),
	}
	require.NotEmpty(t, options.Endpoint, "start test/services/azurite, and export what it prints")
	return options
}

func connect(t *testing.T, options Options) *Site {
	t.Helper()
	site, err := New(options)
	require.NoError(t, err)
	t.Cleanup(site.Close)
	return site
}

func newContainer(t *testing.T) (*Site, farSide) {
	t.Helper()
	options := azurite(t)
	credential, err := container.NewSharedKeyCredential(options.Account, options.Key)
	require.NoError(t, err)
	signature, err := sas.AccountSignatureValues{ExpiryTime: time.Now().Add(time.Hour), Permissions: "rwdlct", ResourceTypes: "co"}.SignWithSharedKey(credential)
	require.NoError(t, err)
	far := farSide{address: options.Endpoint + "/" + options.Container, signature: signature.Encode()}
	far.do(t, http.MethodPut, "", "restype=container", "")
	t.Cleanup(func() { far.do(t, http.MethodDelete, "", "restype=container", "") })
	return connect(t, options), far
}

func (f farSide) do(t *testing.T, method, name, query, body string) (http.Header, []byte) {
	t.Helper()
	address := strings.TrimSuffix(f.address+"/"+url.PathEscape(name), "/") + "?" + f.signature + "&" + query
	request, err := http.NewRequest(method, address, strings.NewReader(body))
	require.NoError(t, err)
	request.Header.Set("Accept-Encoding", "identity")
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	require.Less(t, response.StatusCode, 300, "%s", data)
	return response.Header, data
}

func (f farSide) names(t *testing.T, query string) []string {
	t.Helper()
	var listing struct {
		Names []string `xml:"Blobs>Blob>Name"`
	}
	_, data := f.do(t, http.MethodGet, "", "restype=container&comp=list&"+query, "")
	require.NoError(t, xml.Unmarshal(data, &listing))
	return listing.Names
}

func (f farSide) Keys(t *testing.T) (keys []string) {
	for _, name := range f.names(t, "") {
		keys = append(keys, keyOf(name))
	}
	return keys
}

// Get finds the key by undoing the names in a listing.
func (f farSide) Get(t *testing.T, key, versionID string) *backendtest.Replica {
	require.Empty(t, versionID, "Azurite keeps no versions")
	names := f.names(t, "")
	at := slices.IndexFunc(names, func(name string) bool { return keyOf(name) == key })
	if at < 0 {
		return nil
	}
	header, data := f.do(t, http.MethodGet, names[at], "", "")
	exact := func(name string) string {
		return cmp.Or(valueOf(header.Get("X-Ms-Meta-"+strings.ReplaceAll(name, "-", "_")+"_")), header.Get(name))
	}
	attributes := schemas.Attributes{
		ContentType: exact("Content-Type"), ContentEncoding: exact("Content-Encoding"), ContentDisposition: exact("Content-Disposition"),
		ContentLanguage: exact("Content-Language"), CacheControl: exact("Cache-Control"), Expires: exact("Expires"),
	}
	for field := range header {
		if name, ok := strings.CutPrefix(field, "X-Ms-Meta-"); ok && !strings.HasSuffix(name, "_") {
			attributes.Metadata = append(attributes.Metadata, schemas.Pair{Name: nameOf(name), Value: valueOf(header.Get(field))})
		}
	}
	var document struct {
		Tags []struct{ Key, Value string } `xml:"TagSet>Tag"`
	}
	_, tags := f.do(t, http.MethodGet, names[at], "comp=tags", "")
	require.NoError(t, xml.Unmarshal(tags, &document))
	for _, tag := range document.Tags {
		attributes.Tags = append(attributes.Tags, schemas.Pair{Name: tagOf(tag.Key), Value: tagOf(tag.Value)})
	}
	for _, pairs := range [][]schemas.Pair{attributes.Metadata, attributes.Tags} {
		slices.SortFunc(pairs, func(a, b schemas.Pair) int { return strings.Compare(a.Name, b.Name) })
	}
	return &backendtest.Replica{Data: data, Attributes: attributes}
}
