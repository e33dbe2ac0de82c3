//go:build integration

package pools

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"
	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/test/cluster"
	"github.com/afterbeat/afterbeat/test/harness"
)

func ceph(t *testing.T) *location {
	server, err := harness.Ceph()
	require.NoError(t, err)
	return onS3(t, "ceph", server)
}

func newClouds(t *testing.T) *cluster.Clouds {
	clouds, err := cluster.NewClouds(t.Context())
	require.NoError(t, err)
	return clouds
}

func azure(t *testing.T) *location {
	clouds := newClouds(t)
	endpoint, err := url.Parse(clouds.Emulators.AzureEndpoint)
	require.NoError(t, err)
	l := &location{name: "azure", Proxy: proxyTo(t, endpoint.String())}
	l.config = fmt.Sprintf("type: azure, details: {azureStorageEndpoint: %q, azureStorageAccountName: %s, azureStorageAccessKey: %q, azureContainerName: %s}",
		l.URL()+endpoint.Path, clouds.Emulators.AzureAccount, clouds.Emulators.AzureKey, clouds.Bucket)
	l.list = func(ctx context.Context) (names []string, err error) {
		for pages := clouds.Azure.NewListBlobsFlatPager(nil); pages.More(); {
			page, err := pages.NextPage(ctx)
			if err != nil {
				return nil, err
			}
			for _, blob := range page.Segment.BlobItems {
				names = append(names, *blob.Name)
			}
		}
		return names, nil
	}
	l.read = func(ctx context.Context, name string) ([]byte, error) {
		out, err := clouds.Azure.NewBlobClient(name).DownloadStream(ctx, nil)
		if err != nil {
			return nil, err
		}
		defer out.Body.Close()
		return io.ReadAll(out.Body)
	}
	return l
}

func google(t *testing.T) *location {
	clouds := newClouds(t)
	l := &location{name: "google", Proxy: proxyTo(t, clouds.Emulators.GCSEndpoint)}
	l.config = fmt.Sprintf("type: gcp, details: {gcpEndpoint: %q, bucketName: %s}", l.URL(), clouds.Bucket)
	l.list = func(ctx context.Context) (names []string, err error) {
		err = clouds.Google.Objects.List(clouds.Bucket).Pages(ctx, func(page *storage.Objects) error {
			for _, object := range page.Items {
				names = append(names, object.Name)
			}
			return nil
		})
		return names, err
	}
	l.read = func(ctx context.Context, name string) ([]byte, error) {
		response, err := clouds.Google.Objects.Get(clouds.Bucket, name).Context(ctx).Download()
		if err != nil {
			return nil, err
		}
		defer response.Body.Close()
		return io.ReadAll(response.Body)
	}
	return l
}
