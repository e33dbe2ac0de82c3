package node

import (
	"bufio"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/internal/backend"
)

// maxAnswer holds a page of a listing or a survey many times over.
const maxAnswer = 16 << 20

// destination is where a request goes. disk is empty for whatever storage the node has.
type destination struct {
	fleet           *Fleet
	node, url, disk string
}

// post returns a response that is the node's own. The caller closes its body.
func post[R any](ctx context.Context, to destination, op Operation, request R, body io.Reader, size int64) (*http.Response, error) {
	if to.url == "" {
		return nil, unreachable("gossip has not found the node %s", to.node)
	}
	document, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, to.url+Prefix+string(op), http.NoBody)
	if err != nil {
		return nil, unreachable("the node %s has announced a bad URL", to.node)
	}
	r.Header.Set(HeaderNode, to.node)
	r.Header.Set(HeaderRequest, base64.StdEncoding.EncodeToString(document))
	if to.disk != "" {
		r.Header.Set(HeaderDisk, to.disk)
	}
	if size > 0 {
		r.Body, r.ContentLength = io.NopCloser(body), size
	}
	if op.repeatable() {
		// net/http then sends it again if a connection from before a restart turns out to be closed.
		r.Header.Set("Idempotency-Key", string(op))
	}
	if err := to.fleet.signer.Sign(r, auth.UnsignedPayload, time.Now()); err != nil {
		return nil, err
	}
	response, err := to.fleet.transport.RoundTrip(r)
	if err != nil {
		return nil, to.broken(ctx, err)
	}
	if response.Header.Get(HeaderNode) != to.node {
		return nil, errors.Join(unreachable("what answers at %s, with status %d, is not the node %s", to.url, response.StatusCode, to.node), response.Body.Close())
	}
	return response, nil
}

func (op Operation) repeatable() bool {
	return op != OpWrite && op != OpPull && op != OpRepairMirror && op != OpResilver
}

func (to destination) broken(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if refusal := backend.TLSRefusal(err); refusal != nil {
		return refusal
	}
	return unreachable("%v", err)
}

// ask sends a request without a body, and returns the result.
func ask[T, R any](ctx context.Context, to destination, op Operation, request R) (T, error) {
	return exchange[T](ctx, to, op, request, nil, 0)
}

func exchange[T, R any](ctx context.Context, to destination, op Operation, request R, body io.Reader, size int64) (result T, err error) {
	response, err := post(ctx, to, op, request, body, size)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	return resultOf[T](ctx, to, response)
}

func resultOf[T any](ctx context.Context, to destination, response *http.Response) (result T, err error) {
	body := bufio.NewReaderSize(response.Body, 512)
	for next, _ := body.Peek(1); len(next) == 1 && next[0] == '\n'; next, _ = body.Peek(1) {
		_, _ = body.Discard(1) // it has been peeked
	}
	var answer Answer[T]
	document, err := io.ReadAll(io.LimitReader(body, maxAnswer))
	if err == nil {
		err = json.Unmarshal(document, &answer)
	}
	switch {
	case err != nil:
		return result, to.broken(ctx, err)
	case answer.Error != nil:
		return result, decode(backend.Reportable(answer.Error, to.fleet.redact))
	case answer.Result == nil:
		return result, unreachable("the node %s gave an empty answer", to.node)
	}
	return *answer.Result, nil
}

func (f *Fleet) redact(text string) string {
	return strings.ReplaceAll(text, f.options.SecretKey, "[redacted]")
}
