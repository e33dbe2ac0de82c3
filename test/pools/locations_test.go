package pools

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/harness"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// location is a backend, which Afterbeat reaches by its config and the test by itself.
type location struct {
	name string
	// config is the inside of its YAML mapping.
	config string
	// list gives the paths or keys of all that it stores, and read the bytes of one.
	list func(ctx context.Context) ([]string, error)
	read func(ctx context.Context, path string) ([]byte, error)
	// A disk has a folder, and the others a proxy.
	folder string
	*proxy.Proxy
}

func disk(t *testing.T, name string) *location {
	folder := t.TempDir()
	return &location{
		name: name, folder: folder, config: fmt.Sprintf("type: file, details: {mountpaths: [%q]}", folder),
		list: func(context.Context) ([]string, error) { return filepath.Glob(filepath.Join(folder, "*", "*")) },
		read: func(_ context.Context, path string) ([]byte, error) { return os.ReadFile(path) },
	}
}

func disks(t *testing.T, count int) (made []*location) {
	for i := range count {
		made = append(made, disk(t, fmt.Sprintf("disk-%02d", i+1)))
	}
	return made
}

// remote is a bucket of the second Afterbeat.
func remote(t *testing.T, name string) *location { return onS3(t, name, suite.remote.S3()) }

func onS3(t *testing.T, name string, server harness.Endpoint) *location {
	b := bucket.Open(server, bucket.NewName())
	b.Create(t)
	l := &location{name: name, Proxy: proxyTo(t, server.URL)}
	l.config = fmt.Sprintf("type: aws_s3, details: {awsEndpoint: %q, pathStyle: true, bucketName: %s, credentials: {accessKey: %q, secretKey: %q}}",
		l.URL(), b.Name, server.AccessKey, server.SecretKey)
	l.list = func(ctx context.Context) (keys []string, err error) {
		for pages := s3.NewListObjectsV2Paginator(b.Client, &s3.ListObjectsV2Input{Bucket: &b.Name}); pages.HasMorePages(); {
			page, err := pages.NextPage(ctx)
			if err != nil {
				return nil, err
			}
			for _, object := range page.Contents {
				keys = append(keys, *object.Key)
			}
		}
		return keys, nil
	}
	l.read = func(ctx context.Context, key string) ([]byte, error) { return get(ctx, b, key) }
	return l
}

func get(ctx context.Context, b bucket.Bucket, key string) ([]byte, error) {
	out, err := b.Client.GetObject(ctx, &s3.GetObjectInput{Bucket: &b.Name, Key: &key})
	if err != nil {
		return nil, err
	}
	defer out.Body.Close()
	return io.ReadAll(out.Body)
}

func proxyTo(t *testing.T, url string) *proxy.Proxy {
	p, err := proxy.Start(url)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, p.Close()) })
	return p
}

// limited gives the location room for about so many millions of bytes.
func (l *location) limited(megabytes float64) *location {
	l.config += fmt.Sprint(", sizeLimitGB: ", megabytes/1000)
	return l
}

// onWritesOf applies a fault to the bodies of one size, which spares probes and other objects.
func (l *location) onWritesOf(size int, fault proxy.Fault) {
	l.Inject(proxy.Rule{Match: proxy.Match{Kind: proxy.Put}, Fault: func(w http.ResponseWriter, r *http.Request, forward http.HandlerFunc) {
		if r.ContentLength == int64(size) {
			fault(w, r, forward)
		} else {
			forward(w, r)
		}
	}})
}

// configOf returns a config file with one pool of all the locations. settings are the pool's, as YAML.
func configOf(pool, settings string, locations []*location) string {
	var text strings.Builder
	var names []string
	text.WriteString("locationConstraints:\n")
	for _, l := range locations {
		fmt.Fprintf(&text, "  %s: {%s}\n", l.name, l.config)
		names = append(names, l.name)
	}
	fmt.Fprintf(&text, "pools:\n  %s: {locations: [%s], %s}\n", pool, strings.Join(names, ", "), settings)
	return text.String()
}
