//go:build integration

package reconcile_test

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/cmd/afterbeat/server/servertest"
	"github.com/afterbeat/afterbeat/internal/config"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

// adoptFrom takes a real store through an import's life. put and remove reach it without Afterbeat.
func adoptFrom(t *testing.T, location config.Location, put func(key, body string), remove func(key string)) {
	location.Name = "cloud"
	r := newRig(t, 2, []string{"disk"}, func(c *config.Config) {
		c.Locations = append(c.Locations, location)
		c.Pools[0].Members = append(c.Pools[0].Members, schemas.Member{Location: location.Name, Weight: 1})
	})
	r.photos.EnableVersioning(t)
	r.photos.Replicate(t, bucket.Rule{Sites: "backup"})
	bodies := map[string]string{"B": "upper", "a b+c/ü": "odd", "changed": "before", "empty": "", "gone": "soon"}
	for key, body := range bodies {
		put(key, body)
	}
	r.write(r.photos, "ours")
	require.EqualValues(t, len(bodies), r.complete(reconcile(), 0).Progress.Moved.Count)
	r.awaitFactor()
	r.Await(t, servertest.Settled)
	for key, body := range bodies {
		require.Equal(t, body, string(r.get(r.photos, key)))
		require.Equal(t, body, string(r.get(r.remotes["backup"].Bucket, key)))
		r.requireCopies(key, []string{"cloud", "disk"})
	}
	require.Zero(t, r.complete(reconcile(), 0).Progress.Moved.Count)

	put("changed", "afterwards")
	remove("gone")
	r.complete(syncing(), 0, "updated changed", "dropped gone")
	require.Equal(t, "afterwards", string(r.get(r.photos, "changed")))
	require.NotContains(t, r.keys(r.photos), "gone")
}

func TestAdoptionFromCeph(t *testing.T) {
	ceph, err := harness.Ceph()
	require.NoError(t, err)
	far := bucket.Open(ceph, bucket.NewName())
	far.Create(t)
	adoptFrom(t, config.Location{Type: config.TypeS3, S3: config.S3Details{
		Endpoint: ceph.URL, Bucket: far.Name, BucketMatch: true, PathStyle: true,
		Credentials: config.KeyPair{AccessKey: config.NewSecret(ceph.AccessKey), SecretKey: config.NewSecret(ceph.SecretKey)},
	}}, func(key, body string) {
		if object := (bucket.Object{Body: []byte(body)}); key == "B" {
			far.PutInParts(t, key, object, 5<<20)
		} else {
			far.Put(t, key, object)
		}
	}, func(key string) { far.Delete(t, key) })
}

func TestAdoptionFromAzurite(t *testing.T) {
	details := config.AzureDetails{
		Endpoint: os.Getenv("AFTERBEAT_TEST_AZURE_ENDPOINT"), Account: os.Getenv("AFTERBEAT_TEST_AZURE_ACCOUNT"),
		Key: config.NewSecret(os.Getenv("AFTERBEAT_TEST_AZURE_KEY")), Container: bucket.NewName(), BucketMatch: true,
	}
	require.NotEmpty(t, details.Endpoint, "start test/services/azurite, and export what it prints")
	credential, err := azblob.NewSharedKeyCredential(details.Account, details.Key.Reveal())
	require.NoError(t, err)
	client, err := azblob.NewClientWithSharedKeyCredential(details.Endpoint, credential, nil)
	require.NoError(t, err)
	_, err = client.CreateContainer(t.Context(), details.Container, nil)
	require.NoError(t, err)
	adoptFrom(t, config.Location{Type: config.TypeAzure, Azure: details}, func(key, body string) {
		_, err := client.UploadBuffer(t.Context(), details.Container, key, []byte(body), nil)
		require.NoError(t, err)
	}, func(key string) {
		_, err := client.DeleteBlob(t.Context(), details.Container, key, nil)
		require.NoError(t, err)
	})
}

func TestAdoptionFromFakeGCS(t *testing.T) {
	details := config.GCPDetails{Endpoint: os.Getenv("AFTERBEAT_TEST_GCS_ENDPOINT"), Bucket: bucket.NewName(), BucketMatch: true}
	require.NotEmpty(t, details.Endpoint, "start test/services/fake-gcs, and export what it prints")
	call := func(method, path, body string) {
		request, err := http.NewRequestWithContext(t.Context(), method, details.Endpoint+path, strings.NewReader(body))
		require.NoError(t, err)
		reply, err := http.DefaultClient.Do(request)
		require.NoError(t, err)
		defer reply.Body.Close()
		text, err := io.ReadAll(reply.Body)
		require.NoError(t, err)
		require.Less(t, reply.StatusCode, http.StatusMultipleChoices, "%s", text)
	}
	call(http.MethodPost, "/storage/v1/b", fmt.Sprintf(`{"name":%q}`, details.Bucket))
	adoptFrom(t, config.Location{Type: config.TypeGCP, GCP: details}, func(key, body string) {
		call(http.MethodPost, "/upload/storage/v1/b/"+details.Bucket+"/o?uploadType=media&name="+url.QueryEscape(key), body)
	}, func(key string) { call(http.MethodDelete, "/storage/v1/b/"+details.Bucket+"/o/"+key, "") })
}
