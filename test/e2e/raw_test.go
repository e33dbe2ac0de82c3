package e2e

import (
	"bytes"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/test/bucket"
)

// request returns a request to the source, for what the SDK will not send.
func (r *rig) request(t *testing.T, method, path string, body []byte) *http.Request {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, r.S3().URL+path, bytes.NewReader(body))
	require.NoError(t, err)
	return request
}

func sign(t *testing.T, request *http.Request, accessKey, secretKey, payload string) {
	t.Helper()
	require.NoError(t, auth.NewSigner(accessKey, secretKey, "us-east-1").Sign(request, payload, time.Now()))
}

type reply struct {
	status int
	header http.Header
	body   string
	err    error
}

func send(request *http.Request) reply {
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return reply{err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return reply{status: response.StatusCode, header: response.Header, body: string(body), err: err}
}

// halfPut is a PUT whose body is half sent.
type halfPut struct {
	version bucket.Version
	body    *io.PipeWriter
	done    chan struct{}
	reply   reply
}

// beginPut returns once the server has bytes of the PUT on disk.
func (r *rig) beginPut(t *testing.T, key string) *halfPut {
	t.Helper()
	before := r.storedBytes(t)
	put := &halfPut{version: bucket.Version{Key: key, Object: bucket.Random(2 * mib)}, done: make(chan struct{})}
	request := r.request(t, http.MethodPut, "/"+r.source.Name+"/"+key, put.version.Body)
	request.Header.Set("Content-Type", put.version.Headers.ContentType)
	request.Body, put.body = io.Pipe()
	request.GetBody = nil
	sign(t, request, r.Credentials.AccessKey, r.Credentials.SecretKey, auth.UnsignedPayload)
	go func() {
		defer close(put.done)
		put.reply = send(request)
	}()
	t.Cleanup(put.interrupt)
	_, err := put.body.Write(put.version.Body[:mib])
	require.NoError(t, err)
	await(t, "the server has begun to store the PUT", func() bool { return r.storedBytes(t) > before })
	return put
}

func (p *halfPut) interrupt() {
	p.body.CloseWithError(io.ErrClosedPipe)
	<-p.done
}

func (p *halfPut) finish(t *testing.T) bucket.Version {
	t.Helper()
	_, err := p.body.Write(p.version.Body[mib:])
	require.NoError(t, err)
	p.body.Close()
	<-p.done
	require.NoError(t, p.reply.err)
	require.Equal(t, http.StatusOK, p.reply.status, p.reply.body)
	p.version.ID = p.reply.header.Get("X-Amz-Version-Id")
	return p.version
}

// storedBytes returns the size of all blobs in the data folder.
func (r *rig) storedBytes(t *testing.T) (total int64) {
	t.Helper()
	blobs := os.DirFS(filepath.Join(r.DataDir(), "blobs"))
	names, err := fs.Glob(blobs, "*/*")
	require.NoError(t, err)
	for _, name := range names {
		if info, err := fs.Stat(blobs, name); err == nil {
			total += info.Size()
		} else {
			require.ErrorIs(t, err, fs.ErrNotExist)
		}
	}
	return total
}
