package delivery_test

import (
	"crypto/md5"
	"io"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/schemas"
)

// noticed is a body that tells when it is first read.
type noticed struct {
	io.Reader
	first func()
}

func (n noticed) Read(p []byte) (int, error) {
	n.first()
	return n.Reader.Read(p)
}

func limitedRig(t *testing.T) *rig {
	r := newSource(t).rig(t, true)
	require.NoError(t, r.service.SetBandwidth(r.ctx, siteName, schemas.Bandwidth{BytesPerSecond: new(int64(schemas.MinBandwidth))}))
	return r
}

func TestThrottledBodyOfAFencedWorkerNeverLands(t *testing.T) {
	r := limitedRig(t)
	claim, err := r.service.Claim(r.ctx, siteName, 0)
	require.NoError(t, err)
	data := strings.Repeat("x", 4*schemas.MinBandwidth)
	sum := md5.Sum([]byte(data))
	body := schemas.Body{ReadCloser: io.NopCloser(noticed{strings.NewReader(data), sync.OnceFunc(r.restartWorker)}), Size: int64(len(data)), MD5: sum[:]}
	_, err = r.service.Put(r.ctx, schemas.Target{Site: siteName, Bucket: bucket, Key: r.key, Claim: claim}, "", schemas.Attributes{}, body)
	require.Equal(t, schemas.Fenced, schemas.ClassOf(err))
	require.Empty(t, r.history())
}

func TestFinishedRequestsMakeRoomUnderTheLimit(t *testing.T) {
	// The lowest limit lets 16 be under way.
	const versions = 20
	r := limitedRig(t)
	for range versions {
		r.write("small")
		r.settle()
	}
	require.Len(t, r.history(), versions)
}
