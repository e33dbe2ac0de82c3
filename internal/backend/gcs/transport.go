package gcs

import (
	"io"
	"net/http"
)

// maxDocument bounds a JSON reply, which the SDK reads whole. A page of a listing is far smaller.
const maxDocument = 16 << 20

// transport adds to the SDK's requests what the SDK has no option for.
type transport struct {
	pool http.RoundTripper
	// tokens is nil for anonymous requests.
	tokens *tokens
}

// RoundTrip implements http.RoundTripper.
func (t transport) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	isDownload := request.URL.Query().Get("alt") == "media"
	if isDownload {
		// Otherwise Google decompresses an object whose encoding is gzip, and ignores the range.
		request.Header.Set("Accept-Encoding", "gzip")
	}
	if t.tokens != nil {
		token, err := t.tokens.get(request.Context())
		if err != nil {
			if request.Body != nil {
				_ = request.Body.Close()
			}
			return nil, err
		}
		token.SetAuthHeader(request)
	}
	if request.URL.Query().Has("uploadType") {
		request.Body = cancellable{request.Body, request.Context().Err}
	}
	reply, err := t.pool.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	if reply.StatusCode == http.StatusUnauthorized && t.tokens != nil {
		t.tokens.current.Store(nil) // it may have been revoked
	}
	if !isDownload {
		reply.Body = limited(reply.Body, maxDocument)
	}
	return reply, nil
}

// cancellable gives no more bytes once its request is cancelled. When an upload's source fails, the SDK
// still writes the closing boundary, and a server could keep the fragment as a whole object.
type cancellable struct {
	io.ReadCloser
	cancelled func() error
}

func (c cancellable) Read(buffer []byte) (int, error) {
	n, err := c.ReadCloser.Read(buffer)
	if err := c.cancelled(); err != nil {
		return 0, err
	}
	return n, err
}

func limited(stream io.ReadCloser, size int64) io.ReadCloser {
	return struct {
		io.Reader
		io.Closer
	}{io.LimitReader(stream, size), stream}
}
