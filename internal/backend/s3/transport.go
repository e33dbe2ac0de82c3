package s3

import (
	"bytes"
	"fmt"
	"io"
	"net/http"

	"github.com/afterbeat/afterbeat/internal/backend/idle"
)

// maxReply is ample for a listing of 1,000 long keys.
const maxReply = 16 << 20

// transport sends each request once, and follows no redirect.
type transport struct{ pool *idle.Transport }

// Do implements the SDK's HTTPClient. It returns only whole replies that are S3's and a success: any
// other is a *rejection.
func (t transport) Do(request *http.Request) (*http.Response, error) {
	response, err := t.open(request)
	if err != nil {
		return nil, err
	}
	if err := settle(request.Method, response); err != nil {
		return nil, err
	}
	return response, nil
}

// open returns a reply whose body is yet to be read. The request is signed, so the headers set here are not.
func (t transport) open(request *http.Request) (*http.Response, error) {
	request.Header.Set("User-Agent", "afterbeat")
	request.Header.Set("Accept-Encoding", "identity")
	if request.ContentLength > idle.SmallBody {
		request.Header.Set("Expect", "100-continue")
	}
	if request.ContentLength == 0 {
		request.Body = nil
	}
	return t.pool.RoundTrip(request)
}

// settle moves a reply's body into memory, and returns nil if the reply is a success.
func settle(method string, response *http.Response) error {
	if response.Body == http.NoBody {
		return inspect(method, response, nil)
	}
	body, err := readReply(response)
	if err != nil {
		return err
	}
	body = legalXML(body)
	response.Body = io.NopCloser(bytes.NewReader(body))
	return inspect(method, response, body)
}

// readReply reads and closes a reply's body.
func readReply(response *http.Response) ([]byte, error) {
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReply+1))
	if err == nil && len(body) > maxReply {
		err = fmt.Errorf("the reply is longer than %d bytes", maxReply)
	}
	return body, err
}
