package e2e

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/test/bucket"
	"github.com/afterbeat/afterbeat/test/proxy"
)

// blobFile returns the path of the source's file that has these bytes.
func (r *rig) blobFile(t *testing.T, data []byte) string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(r.DataDir(), "blobs", "*", "*"))
	require.NoError(t, err)
	at := slices.IndexFunc(paths, func(path string) bool {
		if info, err := os.Stat(path); err != nil || info.Size() != int64(len(data)) {
			return false
		}
		stored, err := os.ReadFile(path)
		return err == nil && bytes.Equal(stored, data)
	})
	require.GreaterOrEqual(t, at, 0, "no file has the bytes")
	return paths[at]
}

// get returns as many of a key's bytes as arrive. An empty span is the whole object.
func (r *rig) get(t *testing.T, key, span string) ([]byte, error) {
	in := &s3.GetObjectInput{Bucket: &r.source.Name, Key: &key}
	if span != "" {
		in.Range = &span
	}
	out, err := r.source.Client.GetObject(t.Context(), in)
	if err != nil {
		return nil, err
	}
	defer out.Body.Close()
	return io.ReadAll(out.Body)
}

func TestGetServesAReplicaWhenItsOwnBytesAreGoneOrAltered(t *testing.T) {
	r := inProcess(t)
	removed, altered := r.source.Put(t, "removed", bucket.Random(mib)), r.source.Put(t, "altered", bucket.Random(mib))
	parts := r.source.PutInParts(t, "parts", bucket.Random(partSize+mib), partSize)
	r.settle(t)
	// The site's current version is not the one to read.
	r.east.alter(t, "removed")
	require.NoError(t, os.Remove(r.blobFile(t, removed.Body)))
	require.NoError(t, os.Remove(r.blobFile(t, parts.Body[partSize:])))
	rotten := slices.Clone(altered.Body)
	rotten[600*kib] ^= 1
	require.NoError(t, os.WriteFile(r.blobFile(t, altered.Body), rotten, 0o600))

	for _, version := range []bucket.Version{removed, altered, parts} {
		whole, err := r.get(t, version.Key, "")
		require.NoError(t, err, version.Key)
		require.True(t, bytes.Equal(version.Body, whole), version.Key)
		size := len(version.Body)
		for _, span := range [][2]int{{0, 9}, {600*kib - 1, 600*kib + 1}, {max(size-mib-5, 5), size - 7}, {size - 1, size - 1}} {
			part, err := r.get(t, version.Key, fmt.Sprintf("bytes=%d-%d", span[0], span[1]))
			require.NoError(t, err, "%s %v", version.Key, span)
			require.True(t, bytes.Equal(version.Body[span[0]:span[1]+1], part), "%s %v", version.Key, span)
		}
		require.NotZero(t, r.east.count(proxy.Match{Kind: proxy.Get, Prefix: version.Key}))
	}
}

func TestAlteredReplicaNeverCompletesAGet(t *testing.T) {
	r := inProcess(t)
	r.source.Replicate(t, bucket.Rule{Sites: "flat"})
	version := r.source.Put(t, "key", bucket.Random(mib))
	r.settle(t)
	require.NoError(t, os.Remove(r.blobFile(t, version.Body)))
	r.flat.alter(t, "key")

	for from, span := range map[int]string{0: "", mib / 2: fmt.Sprintf("bytes=%d-%d", mib/2, mib/2+9)} {
		arrived, err := r.get(t, "key", span)
		require.Error(t, err, span)
		require.True(t, bytes.HasPrefix(version.Body[from:], arrived), "wrong bytes arrived for %q", span)
	}
	require.NotZero(t, r.flat.count(proxy.Match{Kind: proxy.Get}))
}
