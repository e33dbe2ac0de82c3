package e2e

import (
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

func TestEveryWritePathReplicates(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		small := r.put(t, "small")
		multipart := r.source.PutInParts(t, "multipart", bucket.Random(partSize+kib), partSize)
		written := []bucket.Version{
			small, multipart,
			r.source.Put(t, "empty", bucket.Random(0)),
			r.source.Put(t, "large", bucket.Random(mib+1)),
			r.source.PutInParts(t, "one part", bucket.Random(kib), partSize),
			r.source.Copy(t, small, "copy"),
			r.source.Copy(t, multipart, "copy of multipart"),
			copyByPart(t, r.source, small, "part copy"),
			r.put(t, "deleted"), r.source.Delete(t, "deleted"),
			r.put(t, "batch/1"), r.put(t, "batch/2"),
		}
		written = append(written, r.source.DeleteBatch(t, "batch/1", "batch/2")...)
		r.settle(t)
		r.east.requireHolds(t, written...)
	})
}

func copyByPart(t *testing.T, b bucket.Bucket, from bucket.Version, key string) bucket.Version {
	t.Helper()
	upload, err := b.Client.CreateMultipartUpload(t.Context(), &s3.CreateMultipartUploadInput{Bucket: &b.Name, Key: &key, ContentType: &from.Headers.ContentType})
	require.NoError(t, err)
	part, err := b.Client.UploadPartCopy(t.Context(), &s3.UploadPartCopyInput{
		Bucket: &b.Name, Key: &key, UploadId: upload.UploadId, PartNumber: aws.Int32(1), CopySource: b.CopySource(from),
	})
	require.NoError(t, err)
	done, err := b.Client.CompleteMultipartUpload(t.Context(), &s3.CompleteMultipartUploadInput{
		Bucket: &b.Name, Key: &key, UploadId: upload.UploadId,
		MultipartUpload: &types.CompletedMultipartUpload{Parts: []types.CompletedPart{{PartNumber: aws.Int32(1), ETag: part.CopyPartResult.ETag}}},
	})
	require.NoError(t, err)
	return bucket.Version{Key: key, ID: *done.VersionId, Object: from.Object}
}

// dressed returns an object with every kind of attribute.
func dressed(size int) bucket.Object {
	object := bucket.Random(size)
	object.Headers = bucket.Headers{
		ContentType: "text/plain; charset=utf-8", ContentEncoding: "gzip", ContentLanguage: "de-CH",
		ContentDisposition: `attachment; filename="a b.txt"`, CacheControl: "max-age=60, public",
		Expires: time.Date(2040, time.March, 4, 5, 6, 7, 0, time.UTC),
	}
	object.Metadata = map[string]string{"a-b": "hyphen", "a.b": "dot", "1x": "digit", "text": `"quoted", {braced} & 100%`, "city": "Zürich 東京"}
	object.Tags = map[string]string{"plain": "yes", "a b+c": "d=e/f:g@h", "empty": "", "größe": "東京"}
	return object
}

func TestContentHeadersMetadataAndTagsArrive(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		single := r.source.Put(t, "single", dressed(kib))
		multipart := r.source.PutInParts(t, "multipart", dressed(partSize+1), partSize)
		r.awaitStatus(t, r.east, schemas.Completed, single)
		// The copy must not take on the status that HEAD shows for its source.
		copied := r.source.Copy(t, single, "copy")
		r.settle(t)
		r.east.requireHolds(t, single, multipart, copied)
	})
}

func TestChunkFramingStaysOutOfTheReplica(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		version := bucket.Version{Key: "framed", Object: bucket.Random(kib)}
		version.Headers.ContentEncoding = "gzip"
		crc := base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(version.Body)))
		framed := fmt.Appendf(nil, "%x\r\n%s\r\n0\r\nx-amz-checksum-crc32:%s\r\n\r\n", len(version.Body), version.Body, crc)
		request := r.request(t, http.MethodPut, "/"+r.source.Name+"/framed", framed)
		request.Header.Set("Content-Type", version.Headers.ContentType)
		request.Header.Set("Content-Encoding", "gzip,aws-chunked")
		request.Header.Set("X-Amz-Trailer", "x-amz-checksum-crc32")
		request.Header.Set("X-Amz-Decoded-Content-Length", strconv.Itoa(len(version.Body)))
		sign(t, request, r.Credentials.AccessKey, r.Credentials.SecretKey, "STREAMING-UNSIGNED-PAYLOAD-TRAILER")
		answer := send(request)
		require.Equal(t, http.StatusOK, answer.status, "%v", answer)
		version.ID = answer.header.Get("X-Amz-Version-Id")
		r.settle(t)
		r.east.requireHolds(t, version)
	})
}

func TestKeysArriveExactly(t *testing.T) {
	run := func(t *testing.T, r *rig) {
		var written []bucket.Version
		for _, key := range []string{"a//b", "a/b", "/a", "d/", "a+b %2F", "../up", "./here", "q?x=1&y#z", `<"back\slash">`, "größe/東京 😀", strings.Repeat("k", 900)} {
			written = append(written, r.put(t, key))
		}
		written = append(written, r.source.Delete(t, "a//b"))
		r.settle(t)
		r.east.requireHolds(t, written...)
		require.Len(t, r.events(t, schemas.TopicStatus), len(written))
	}
	t.Parallel()
	t.Run("under the bucket's name", func(t *testing.T) { scenario(t, run) })
	t.Run("with bucketMatch", func(t *testing.T) { custom{bucketMatch: true}.scenario(t, run) })
}

func TestVersionsOfOneKeyArriveInOrder(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		// If versions went side by side, later ones would overtake the first.
		r.east.fail(proxy.Match{Kind: proxy.Put}, 1, proxy.Delay(500*time.Millisecond))
		var written []bucket.Version
		for range 4 {
			written = append(written, r.put(t, "key"), r.put(t, "key"), r.source.Delete(t, "key"))
		}
		written = append(written, r.put(t, "key"))
		r.settle(t)
		r.east.requireHolds(t, written...)
	})
}

func TestUsualPathCostsOneRequestAnObject(t *testing.T) {
	scenario(t, func(t *testing.T, r *rig) {
		written := []bucket.Version{r.warm(t)}
		for i := range 10 {
			object := bucket.Random(i * 30 * kib)
			object.Tags = map[string]string{"n": strconv.Itoa(i)}
			written = append(written, r.source.Put(t, fmt.Sprintf("usual/%d", i%5), object))
		}
		written = append(written, r.source.Delete(t, "usual/0"))
		r.settle(t)
		require.Equal(t, map[proxy.Kind]int{proxy.Put: 10, proxy.Delete: 1}, r.east.requests(proxy.Match{Prefix: "usual/"}))
		r.east.requireHolds(t, written...)
	})
}
