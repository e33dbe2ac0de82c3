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

// send PUTs an object or a part, and returns the headers of a reply that confirms it. It goes round
// the SDK, which takes longer to build one such request than the site takes to store a small object.
// The payload is unsigned, since it cannot be rewound to hash; the signature covers its Content-MD5.
func (s *Site) send(ctx context.Context, key string, query url.Values, header http.Header, body schemas.Body) (http.Header, error) {
	if key == "" {
		// The request would be about the bucket itself.
		return nil, schemas.Errorf(schemas.Refused, "InvalidRequest", "the Key is empty")
	}
	payload, err := newPayload(body)
	if err != nil {
		return nil, err
	}
	target := s.base
	target.RawPath = strings.TrimSuffix(target.EscapedPath(), "/") + "/" + httpbinding.EscapePath(key, false)
	target.Path = strings.TrimSuffix(target.Path, "/") + "/" + key
	target.RawQuery = strings.ReplaceAll(query.Encode(), "+", "%20")
	header.Set("Content-Md5", payload.contentMD5())
	request := (&http.Request{Method: http.MethodPut, URL: &target, Host: target.Host, Header: header, ContentLength: body.Size}).WithContext(ctx)
	if body.Size > 0 {
		request.Body = io.NopCloser(payload)
	}
	if err := s.signer.Sign(request, auth.UnsignedPayload, time.Now()); err != nil {
		return nil, err
	}
	response, err := s.transport.Do(request)
	payload.stop()
	if err != nil {
		return nil, payload.blame(err)
	}
	defer response.Body.Close()
	return response.Header, payload.confirm(response.Header)
}
