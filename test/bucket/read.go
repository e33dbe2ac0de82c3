package bucket

import (
	"bytes"
	"context"
	"encoding/xml"
	"io"
	"mime"
	"net/http"
	"slices"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

// List returns the versions and markers under a prefix, without their objects. They are sorted by
// key, and each key's are oldest first.
func (b Bucket) List(t testing.TB, prefix string) (versions []Version) {
	t.Helper()
	for in := (&s3.ListObjectVersionsInput{Bucket: &b.Name, Prefix: &prefix}); ; {
		// The SDK puts versions and markers in two lists, which loses their order.
		wire := &recorder{HTTPClient: b.Client.Options().HTTPClient}
		page, err := b.Client.ListObjectVersions(t.Context(), in, func(o *s3.Options) { o.HTTPClient = wire })
		require.NoError(t, err)
		var listing struct {
			Entries []struct {
				XMLName  xml.Name
				Key      string
				ID       string `xml:"VersionId"`
				IsLatest bool
			} `xml:",any"`
		}
		require.NoError(t, xml.Unmarshal(wire.body, &listing))
		for _, entry := range listing.Entries {
			if kind := entry.XMLName.Local; kind == "Version" || kind == "DeleteMarker" {
				first := len(versions) == 0 || versions[len(versions)-1].Key != entry.Key
				require.Equal(t, first, entry.IsLatest, "whether version %s of %q is current", entry.ID, entry.Key)
				versions = append(versions, Version{Key: entry.Key, ID: entry.ID, Marker: kind == "DeleteMarker"})
			}
		}
		if !aws.ToBool(page.IsTruncated) {
			break
		}
		in.KeyMarker, in.VersionIdMarker = page.NextKeyMarker, page.NextVersionIdMarker
	}
	slices.Reverse(versions)
	return ByKey(versions)
}

type recorder struct {
	s3.HTTPClient
	body []byte
}

func (r *recorder) Do(request *http.Request) (*http.Response, error) {
	response, err := r.HTTPClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	r.body, err = io.ReadAll(response.Body)
	response.Body = io.NopCloser(bytes.NewReader(r.body))
	return response, err
}

// Contents is List with every object read in full.
func (b Bucket) Contents(t testing.TB, prefix string) []Version {
	t.Helper()
	versions := b.List(t, prefix)
	reads, ctx := errgroup.WithContext(t.Context())
	reads.SetLimit(8)
	for i, version := range versions {
		if !version.Marker {
			reads.Go(func() (err error) {
				versions[i].Object, err = b.read(ctx, version)
				return err
			})
		}
	}
	require.NoError(t, reads.Wait())
	return versions
}

func (b Bucket) read(ctx context.Context, version Version) (Object, error) {
	out, err := b.Client.GetObject(ctx, &s3.GetObjectInput{Bucket: &b.Name, Key: &version.Key, VersionId: &version.ID})
	if err != nil {
		return Object{}, err
	}
	defer out.Body.Close()
	object := Object{Body: make([]byte, aws.ToInt64(out.ContentLength)), Metadata: map[string]string{}, Headers: Headers{
		ContentType: aws.ToString(out.ContentType), ContentEncoding: aws.ToString(out.ContentEncoding), ContentLanguage: aws.ToString(out.ContentLanguage),
		ContentDisposition: aws.ToString(out.ContentDisposition), CacheControl: aws.ToString(out.CacheControl),
	}}
	if _, err := io.ReadFull(out.Body, object.Body); err != nil {
		return Object{}, err
	}
	if out.ExpiresString != nil {
		if object.Headers.Expires, err = http.ParseTime(*out.ExpiresString); err != nil {
			return Object{}, err
		}
	}
	for name, value := range out.Metadata {
		// S3 gives what is not ASCII as an RFC 2047 word.
		if object.Metadata[name], err = new(mime.WordDecoder).DecodeHeader(value); err != nil {
			return Object{}, err
		}
	}
	if aws.ToInt32(out.TagCount) > 0 {
		object.Tags, err = b.tags(ctx, version)
	}
	return object, err
}

func (b Bucket) tags(ctx context.Context, version Version) (map[string]string, error) {
	out, err := b.Client.GetObjectTagging(ctx, &s3.GetObjectTaggingInput{Bucket: &b.Name, Key: &version.Key, VersionId: &version.ID})
	if err != nil {
		return nil, err
	}
	tags := map[string]string{}
	for _, tag := range out.TagSet {
		tags[aws.ToString(tag.Key)] = aws.ToString(tag.Value)
	}
	return tags, nil
}

// Head returns the answer to a HEAD of a version, or of the current one if the id is empty.
func (b Bucket) Head(t testing.TB, version Version) *s3.HeadObjectOutput {
	t.Helper()
	out, err := b.Client.HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: &b.Name, Key: &version.Key, VersionId: optional(version.ID)})
	require.NoError(t, err, "HEAD %q", version.Key)
	return out
}

// OpenUploads returns the keys of the open multipart uploads under a prefix.
func (b Bucket) OpenUploads(t testing.TB, prefix string) (keys []string) {
	t.Helper()
	out, err := b.Client.ListMultipartUploads(t.Context(), &s3.ListMultipartUploadsInput{Bucket: &b.Name, Prefix: &prefix})
	require.NoError(t, err)
	for _, upload := range out.Uploads {
		keys = append(keys, aws.ToString(upload.Key))
	}
	return keys
}
