package s3

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/smithy-go/encoding/httpbinding"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/schemas"
)

// The requests that carry data go round the SDK, which takes longer to build one than the site takes
// to store a small object.

// send PUTs an object or a part, and returns the headers of a reply that confirms it.
func (s *Site) send(ctx context.Context, key string, query url.Values, header http.Header, body schemas.Body) (http.Header, error) {
	payload, err := newPayload(body)
	if err != nil {
		return nil, err
	}
	header.Set("Content-Md5", payload.contentMD5())
	reply, err := s.upload(ctx, key, query, header, payload)
	if err != nil {
		return nil, payload.blame(err)
	}
	return reply, payload.confirm(reply)
}

// upload PUTs a payload, and returns the headers of a reply of success.
func (s *Site) upload(ctx context.Context, key string, query url.Values, header http.Header, payload *payload) (http.Header, error) {
	request, err := s.signed(ctx, http.MethodPut, key, query, header, payload.size)
	if err != nil {
		return nil, err
	}
	request.Body = io.NopCloser(payload)
	response, err := s.transport.Do(request)
	payload.stop()
	if err != nil {
		return nil, err
	}
	return response.Header, response.Body.Close()
}

// signed returns a request about a key. Its payload is unsigned, since it cannot be rewound to hash.
func (s *Site) signed(ctx context.Context, method, key string, query url.Values, header http.Header, size int64) (*http.Request, error) {
	if key == "" {
		// The request would be about the bucket itself.
		return nil, schemas.Errorf(schemas.Refused, "InvalidRequest", "the Key is empty")
	}
	target := s.base
	target.RawPath = strings.TrimSuffix(target.EscapedPath(), "/") + "/" + httpbinding.EscapePath(key, false)
	target.Path = strings.TrimSuffix(target.Path, "/") + "/" + key
	return s.sign(ctx, method, target, query, header, size)
}

func (s *Site) sign(ctx context.Context, method string, target url.URL, query url.Values, header http.Header, size int64) (*http.Request, error) {
	signing, err := s.keys.current(ctx)
	if err != nil {
		return nil, err
	}
	if signing.SessionToken != "" {
		header.Set("X-Amz-Security-Token", signing.SessionToken)
	}
	target.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20")
	request := (&http.Request{Method: method, URL: &target, Host: target.Host, Header: header, ContentLength: size}).WithContext(ctx)
	return request, signing.signer.Sign(request, auth.UnsignedPayload, time.Now())
}
