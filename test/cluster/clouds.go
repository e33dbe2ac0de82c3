package cluster

import (
	"context"
	"fmt"
	"net/http"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"google.golang.org/api/option"
	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
)

// Clouds is a new bucket at each provider, with that provider's own client. They are the sites
// "ceph", "azure" and "google". A second bucket on Ceph is the default pool.
type Clouds struct {
	// Bucket is the name of each site's bucket or container.
	Bucket string
	Ceph   bucket.Bucket
	Azure  *container.Client
	Google *storage.Service
	// CephSiteURL and CephHomeURL are where the gateways look for Ceph, which may be through a proxy.
	CephSiteURL, CephHomeURL string
	Emulators                Emulators

	ceph harness.Endpoint
}

// Emulators says how to reach Azurite and fake-gcs-server.
type Emulators struct {
	AzureEndpoint string `split_words:"true" required:"true"`
	AzureAccount  string `split_words:"true" required:"true"`
	AzureKey      string `split_words:"true" required:"true"`
	GCSEndpoint   string `split_words:"true" required:"true"`
}

// NewClouds makes the buckets on the servers that test/services/with has started.
func NewClouds(ctx context.Context) (*Clouds, error) {
	c := &Clouds{Bucket: "replicas-" + newName()}
	if err := readVariables(&c.Emulators); err != nil {
		return nil, err
	}
	if err := c.createOnCeph(ctx); err != nil {
		return nil, fmt.Errorf("create the buckets on Ceph: %w", err)
	}
	if err := c.createOnAzure(ctx); err != nil {
		return nil, fmt.Errorf("create a container on Azurite: %w", err)
	}
	if err := c.createOnGoogle(ctx); err != nil {
		return nil, fmt.Errorf("create a bucket on fake-gcs-server: %w", err)
	}
	return c, nil
}

func (c *Clouds) home() string { return c.Bucket + "-home" }

func (c *Clouds) createOnCeph(ctx context.Context) (err error) {
	if c.ceph, err = harness.Ceph(); err != nil {
		return err
	}
	c.Ceph, c.CephSiteURL, c.CephHomeURL = bucket.Open(c.ceph, c.Bucket), c.ceph.URL, c.ceph.URL
	if _, err := c.Ceph.Client.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: new(c.home())}); err != nil {
		return err
	}
	return c.Ceph.TryCreateVersioned(ctx, "")
}

func (c *Clouds) createOnAzure(ctx context.Context) error {
	key, err := container.NewSharedKeyCredential(c.Emulators.AzureAccount, c.Emulators.AzureKey)
	if err != nil {
		return err
	}
	if c.Azure, err = container.NewClientWithSharedKeyCredential(c.Emulators.AzureEndpoint+"/"+c.Bucket, key, nil); err != nil {
		return err
	}
	_, err = c.Azure.Create(ctx, nil)
	return err
}

func (c *Clouds) createOnGoogle(ctx context.Context) (err error) {
	// Given a client, the SDK seeks no credentials.
	c.Google, err = storage.NewService(ctx, option.WithHTTPClient(&http.Client{}), option.WithEndpoint(c.Emulators.GCSEndpoint+"/storage/v1/"))
	if err != nil {
		return err
	}
	_, err = c.Google.Buckets.Insert("afterbeat", &storage.Bucket{Name: c.Bucket, Versioning: &storage.BucketVersioning{Enabled: true}}).Context(ctx).Do()
	return err
}

// config returns the gateways' config file, and the variables with its secrets.
func (c *Clouds) config() (text string, secrets []string) {
	return fmt.Sprintf(`locationConstraints:
  shared:
    type: aws_s3
    details:
      awsEndpoint: %[1]s
      pathStyle: true
      bucketName: %[2]s
      credentials: &ceph {accessKey: %[3]q, secretKey: "${CEPH_SECRET}"}
  ceph:
    type: aws_s3
    details: {awsEndpoint: %[4]q, pathStyle: true, bucketName: %[5]s, credentials: *ceph}
  azure:
    type: azure
    details:
      azureStorageEndpoint: %[6]s
      azureStorageAccountName: %[7]s
      azureStorageAccessKey: ${AZURE_SECRET}
      azureContainerName: %[5]s
  google:
    type: gcp
    details: {gcpEndpoint: %[8]q, bucketName: %[5]s}
replicationEndpoints:
  - {site: ceph, type: aws_s3}
  - {site: azure, type: azure}
  - {site: google, type: gcp}
pools:
  default: {locations: [shared]}
`, c.CephHomeURL, c.home(), c.ceph.AccessKey, c.CephSiteURL, c.Bucket, c.Emulators.AzureEndpoint, c.Emulators.AzureAccount, c.Emulators.GCSEndpoint),
		[]string{"CEPH_SECRET=" + c.ceph.SecretKey, "AZURE_SECRET=" + c.Emulators.AzureKey}
}
