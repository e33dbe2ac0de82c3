package idle

import (
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"sync/atomic"
)

// askFirst has a request wait for the site's leave before it sends its body. Otherwise a site that
// refuses and hangs up would show as a broken pipe. The request's context must end when it is over.
//
// After a refusal that leaves the connection open, net/http sends the body all the same. Ceph
// reads those bytes as the next request, and its answer to them could reach another caller. So the
// body is held back, and net/http gives the connection up.
func askFirst(request *http.Request) *http.Request {
	var answered atomic.Bool
	invited := make(chan struct{})
	ctx := httptrace.WithClientTrace(request.Context(), &httptrace.ClientTrace{
		GotFirstResponseByte: func() { answered.Store(true) },
		Got100Continue:       func() { close(invited) },
	})
	request = request.WithContext(ctx)
	// The AWS SDK leaves the protocol at 0.0, for which net/http sends the header and does not wait.
	request.ProtoMajor, request.ProtoMinor = 1, 1

	body, started := request.Body, false
	request.Body = readCloser{Closer: body, Reader: readFunc(func(p []byte) (int, error) {
		// With no answer yet, the site ignores Expect and is waiting for the body.
		if !started && answered.Load() {
			select {
			case <-invited:
			case <-ctx.Done():
				// Failing any sooner would hide the site's reply behind this error.
				return 0, errors.New("the site answered without asking for the body")
			}
		}
		started = true
		return body.Read(p)
	})}
	return request
}

type readCloser struct {
	io.Reader
	io.Closer
}

type readFunc func([]byte) (int, error)

func (f readFunc) Read(p []byte) (int, error) { return f(p) }
