package s3_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/stretchr/testify/require"
)

func TestMinioClientWorksWithDefaultSettings(t *testing.T) {
	s := start(t)
	client, err := minio.New(s.Listener.Addr().String(), &minio.Options{Creds: credentials.NewStaticV4(accessKey, secretKey, "")})
	require.NoError(t, err)
	require.NoError(t, client.MakeBucket(s.ctx, "made", minio.MakeBucketOptions{}))
	for key, size := range map[string]int{"a+b c": 1000, "parts": 16<<20 + 1} {
		body := noise(size)
		written, err := client.PutObject(s.ctx, "made", key, strings.NewReader(body), int64(size), minio.PutObjectOptions{})
		require.NoError(t, err)
		require.Equal(t, key == "parts", strings.HasSuffix(written.ETag, "-2"))
		object, err := client.GetObject(s.ctx, "made", key, minio.GetObjectOptions{})
		require.NoError(t, err)
		got, err := io.ReadAll(object)
		require.NoError(t, err)
		require.NoError(t, object.Close())
		requireSame(t, body, string(got))
	}
	link, err := client.PresignedGetObject(s.ctx, "made", "a+b c", time.Hour, nil)
	require.NoError(t, err)
	requireSame(t, noise(1000), s.send(&http.Request{Method: http.MethodGet, URL: link}).body)
	policy, err := client.GetBucketPolicy(s.ctx, "made")
	require.NoError(t, err)
	require.Empty(t, policy)
}

// Over plain HTTP minio-go signs each chunk, and with TrailingHeaders the trailer too.
func TestMinioClientWorksWithSignedChunks(t *testing.T) {
	for name, trailers := range map[string]bool{"chunks": false, "chunks and trailer": true} {
		t.Run(name, func(t *testing.T) {
			s := start(t)
			client, err := minio.New(s.Listener.Addr().String(), &minio.Options{
				Creds: credentials.NewStaticV4(accessKey, secretKey, ""), Transport: s.Client().Transport, TrailingHeaders: trailers, MaxRetries: 1,
			})
			require.NoError(t, err)
			options := minio.PutObjectOptions{PartSize: minPart, ContentEncoding: "gzip", UserMetadata: map[string]string{"City": "Zürich"}, UserTags: map[string]string{"a": "b c"}}
			for _, c := range []struct {
				key      string
				size     int
				streamed bool
			}{{"empty", 0, false}, {"a+b c", 200_000, false}, {"parts", minPart + 1, false}, {"stream", 1000, true}} {
				body, size := noise(c.size), int64(c.size)
				if c.streamed {
					size = -1
				}
				_, err := client.PutObject(s.ctx, bucket, c.key, strings.NewReader(body), size, options)
				require.NoError(t, err, c.key)
				_, err = client.CopyObject(s.ctx, minio.CopyDestOptions{Bucket: bucket, Object: "copy"}, minio.CopySrcOptions{Bucket: bucket, Object: c.key})
				require.NoError(t, err, c.key)

				object, err := client.GetObject(s.ctx, bucket, "copy", minio.GetObjectOptions{Checksum: true})
				require.NoError(t, err)
				got, err := io.ReadAll(object)
				require.NoError(t, err)
				requireSame(t, body, string(got))
				info, err := object.Stat()
				require.NoError(t, err)
				require.Equal(t, []string{"gzip", "Zürich"}, []string{info.Metadata.Get("Content-Encoding"), info.UserMetadata["City"]})
				require.Equal(t, 1, info.UserTagCount)
				require.NoError(t, object.Close())
			}

			source := minio.CopySrcOptions{Bucket: bucket, Object: "parts"}
			joined, err := client.ComposeObject(s.ctx, minio.CopyDestOptions{Bucket: bucket, Object: "joined"}, source, minio.CopySrcOptions{Bucket: bucket, Object: "stream"})
			require.NoError(t, err)
			require.EqualValues(t, minPart+1001, joined.Size)

			listed := client.ListObjects(s.ctx, bucket, minio.ListObjectsOptions{WithVersions: true, MaxKeys: 2})
			for failure := range client.RemoveObjects(s.ctx, bucket, listed, minio.RemoveObjectsOptions{}) {
				require.NoError(t, failure.Err)
			}
			require.NoError(t, client.RemoveBucket(s.ctx, bucket))
		})
	}
}
