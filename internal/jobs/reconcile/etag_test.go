package reconcile

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/backend"
)

func TestOnlyADigestLooksLikeOne(t *testing.T) {
	etagOf := func(etag, md5 string, size int64) string {
		return described{Object: backend.Object{ETag: etag, Size: size}, description: backend.Description{MD5: md5}}.versionETag()
	}
	digest := strings.Repeat("ab", 16)
	require.Equal(t, digest, etagOf(digest, digest, 1))
	require.Equal(t, digest, etagOf("0x8DC", digest, 1))
	require.Equal(t, digest+"-12", etagOf(digest+"-12", "", 1))
	require.Equal(t, "d41d8cd98f00b204e9800998ecf8427e", etagOf("0x8DC", "", 0))
	// The second is as under a KMS key.
	for _, etag := range []string{"0x8DC", digest, "a-b"} {
		require.Regexp(t, `^[0-9a-f]{32}-1$`, etagOf(etag, "", 1))
		require.NotEqual(t, etagOf(etag+"0", "", 1), etagOf(etag, "", 1))
	}
}
