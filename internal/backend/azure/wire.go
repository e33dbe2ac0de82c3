package azure

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"

	"github.com/afterbeat/afterbeat/internal/backend/idle"
	"github.com/afterbeat/afterbeat/schemas"
)

// maxErrorBody bounds what the SDK, which reads an error's body whole, gets to see of it.
const maxErrorBody = 64 << 10

// sender takes the SDK's requests to the transport. It follows no redirect.
type sender struct{ transport *idle.Transport }

func (s sender) Do(request *http.Request) (*http.Response, error) {
	request.GetBody = nil // a stream cannot be sent again
	if request.ContentLength > idle.SmallBody {
		request.Header.Set("Expect", "100-continue")
	}
	response, err := s.transport.RoundTrip(request)
	switch {
	case err != nil:
		return nil, err
	case response.StatusCode >= http.StatusMultipleChoices:
		response.Body = struct {
			io.Reader
			io.Closer
		}{io.LimitReader(response.Body, maxErrorBody), response.Body}
	case response.Header.Get("X-Ms-Request-Id") == "":
		// Another server's success must not count as a stored replica.
		_ = response.Body.Close()
		return nil, schemas.Errorf(schemas.Unavailable, "UnexpectedReply", "HTTP %d did not come from Azure Blob Storage: check the location's endpoint", response.StatusCode)
	}
	return response, nil
}

// tagSpaces writes a space in a tag as %20. The SDK writes a plus sign, which a tag may also hold.
type tagSpaces struct{}

func (tagSpaces) Do(request *policy.Request) (*http.Response, error) {
	for name, values := range request.Raw().Header {
		if strings.EqualFold(name, "x-ms-tags") {
			values[0] = strings.ReplaceAll(values[0], "+", "%20")
		}
	}
	return request.Next()
}

// stream lets the SDK, which seeks to learn a body's size, send one that can only be read.
type stream struct {
	source io.Reader
	size   int64
	// net/http may still be reading when the SDK has returned.
	started, closed atomic.Bool
}

func (s *stream) Read(p []byte) (int, error) {
	if s.closed.Load() {
		return 0, errors.New("the request is over")
	}
	s.started.Store(true)
	return s.source.Read(p)
}

func (s *stream) Seek(offset int64, whence int) (int64, error) {
	switch {
	case offset != 0 || s.started.Load():
		return 0, errors.New("a stream cannot be rewound")
	case whence == io.SeekEnd:
		return s.size, nil
	default:
		return 0, nil
	}
}

// Close leaves the source open, for whoever opened it.
func (s *stream) Close() error {
	s.closed.Store(true)
	return nil
}
