package backbeat

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/schemas"
)

// expectAbove is the size from which a body waits for the gateway's consent, and so for the site's.
// A server discards a smaller one by itself when it refuses.
const expectAbove = 128 << 10

// newTransport has no deadlines, since a call lasts as long as the site takes. Keep-alive probes
// find a gateway that has vanished.
func newTransport(config *tls.Config) *http.Transport {
	dialer := &net.Dialer{
		Timeout:         5 * time.Second,
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: 2 * time.Second, Count: 5},
	}
	return &http.Transport{
		DialContext:           dialer.DialContext,
		TLSClientConfig:       config,
		TLSHandshakeTimeout:   10 * time.Second,
		MaxIdleConnsPerHost:   512,
		IdleConnTimeout:       30 * time.Second,
		ExpectContinueTimeout: time.Minute,
		DisableCompression:    true,
	}
}

// request is a call that is being put together.
type request struct {
	route
	// The resource says which of these is set.
	target schemas.Target
	blob   schemas.BlobTarget
	query  url.Values
	header http.Header
	// only is the gateway to ask, or nil for any.
	only *gateway
	// At most one of these is set.
	document []byte
	body     *schemas.Body
}

func newRequest(method, resource, operation string, target schemas.Target) *request {
	return &request{route: route{method, resource, operation}, target: target, query: url.Values{}, header: http.Header{}}
}

func (r *request) askFor(versionID string, span schemas.Span) {
	r.query.Set("versionId", versionID)
	r.query.Set("offset", strconv.FormatInt(span.Offset, 10))
	r.query.Set("length", strconv.FormatInt(span.Length, 10))
}

// once reports whether a call that has been sent cannot go to another gateway: its body is spent, or
// a repeat may add a version.
func (r *request) once() bool { return r.body != nil || r.resource == resourceSiteData }

// listedAs returns the name that a gateway must have to serve the call, and the resource that lists it.
func (r *request) listedAs() (list, name string) {
	if ofBlob(r.resource) {
		return resourceLocations, r.blob.Location
	}
	return resourceSites, r.target.Site
}

func (r *request) path() string {
	switch {
	case ofObject(r.resource):
		return Prefix + r.resource + "/" + r.target.Bucket + "/" + r.target.Key
	case r.resource == resourcePeerBucket:
		return Prefix + r.resource + "/" + r.target.Bucket
	case ofBlob(r.resource):
		return Prefix + r.resource + "/" + r.blob.Blob
	default:
		return Prefix + r.resource
	}
}

func (r *request) writeTarget(header http.Header) {
	if ofBlob(r.resource) {
		header.Set(headerLocation, r.blob.Location)
		return
	}
	if r.target.Site == "" {
		return
	}
	header.Set(headerSite, r.target.Site)
	header.Set(headerPartition, strconv.Itoa(r.target.Claim.Partition))
	header.Set(headerEpoch, strconv.FormatInt(r.target.Claim.Epoch, 10))
	if r.target.StorageType != "" {
		header.Set(headerStorageType, r.target.StorageType)
	}
}

func (c *Client) build(ctx context.Context, base string, call *request) (*http.Request, error) {
	if call.operation != "" {
		call.query.Set("operation", call.operation)
	}
	r, err := http.NewRequestWithContext(ctx, call.method, base+(&url.URL{Path: call.path(), RawQuery: call.query.Encode()}).RequestURI(), bytes.NewReader(call.document))
	if err != nil {
		return nil, err
	}
	r.Header = call.header.Clone()
	call.writeTarget(r.Header)
	if call.body == nil {
		return r, c.signer.Sign(r, sha256Hex(call.document), time.Now())
	}
	// The signature covers the MD5, and the site checks that against the bytes.
	r.Header.Set(headerMD5, hex.EncodeToString(call.body.MD5))
	if call.body.Size > 0 {
		r.Body, r.GetBody, r.ContentLength = io.NopCloser(call.body), nil, call.body.Size
	}
	if call.body.Size > expectAbove {
		r.Header.Set("Expect", "100-continue")
	}
	return r, c.signer.Sign(r, auth.UnsignedPayload, time.Now())
}

// send returns the response to a call that succeeded. The caller closes its body. A gateway that fails
// for reasons of its own is avoided for a while, and the call goes on to the next if that is harmless.
func (c *Client) send(ctx context.Context, call *request) (response *http.Response, err error) {
	readError := func() error { return nil }
	if call.body != nil {
		readError = call.body.Watch()
	}
	gateways := []*gateway{call.only}
	if call.only == nil {
		gateways = c.inTurn(call.listedAs())
	}
	for _, g := range gateways {
		if response, err = c.sendTo(ctx, g, call); err == nil {
			return response, nil
		}
		if cause := readError(); cause != nil {
			return nil, cause
		}
		if _, relayed := errors.AsType[*schemas.Error](err); relayed || ctx.Err() != nil {
			break
		}
		g.failed()
		if dial, ok := errors.AsType[*net.OpError](err); call.once() && (!ok || dial.Op != "dial") {
			break
		}
	}
	return nil, err
}

// sendTo gives a *schemas.Error only for what any gateway would have answered.
func (c *Client) sendTo(ctx context.Context, g *gateway, call *request) (*http.Response, error) {
	response, err := c.roundTrip(ctx, g, call)
	if err != nil {
		return nil, fmt.Errorf("reach the gateway: %w", err)
	}
	if response.StatusCode == http.StatusOK {
		return response, nil
	}
	defer response.Body.Close()
	failure, err := readJSON[schemas.Error](response.Body)
	switch {
	case err != nil || failure.Class == "":
		return nil, fmt.Errorf("the gateway, or something before it, answered with status %d", response.StatusCode)
	case response.Header.Get(headerGatewayFault) != "", failure.Code == schemas.CodeNoSuchSite, failure.Code == schemas.CodeNoSuchLocation:
		// While a config is rolled out, only some gateways have a site or location. That must not fail a replica or a move.
		return nil, &gatewayFault{code: failure.Code, message: failure.Message}
	}
	return nil, &failure
}

// gatewayFault is an answer that another gateway might not give. It has no class.
type gatewayFault struct{ code, message string }

func (f *gatewayFault) Error() string { return "the gateway answered " + f.code + ": " + f.message }

func (c *Client) roundTrip(ctx context.Context, g *gateway, call *request) (*http.Response, error) {
	ctx, release := g.bind(ctx)
	r, err := c.build(ctx, g.url, call)
	if err != nil {
		release()
		return nil, err
	}
	response, err := c.transport.RoundTrip(r)
	if err != nil {
		release()
		return nil, err
	}
	response.Body = releasing{ReadCloser: response.Body, release: release}
	return response, nil
}

// releasing is a body that ends its call when it is closed.
type releasing struct {
	io.ReadCloser
	release func()
}

func (r releasing) Close() error {
	defer r.release()
	return r.ReadCloser.Close()
}

// ask sends a call and decodes its answer.
func ask[T any](ctx context.Context, c *Client, call *request) (value T, err error) {
	response, err := c.send(ctx, call)
	if err != nil {
		return value, err
	}
	defer response.Body.Close()
	return readJSON[T](response.Body)
}

func readJSON[T any](body io.Reader) (value T, err error) {
	document, err := io.ReadAll(io.LimitReader(body, maxDocument))
	if err == nil {
		err = json.Unmarshal(document, &value)
	}
	if err != nil {
		return value, fmt.Errorf("read the gateway's answer: %w", err)
	}
	return value, nil
}

// sourceStream is the body of a read. It turns an early end into the cause that the trailer gives.
type sourceStream struct {
	response *http.Response
	left     int64
}

func (s *sourceStream) Read(p []byte) (int, error) {
	n, err := s.response.Body.Read(p)
	s.left -= int64(n)
	if !errors.Is(err, io.EOF) || s.left == 0 {
		return n, err
	}
	var failure schemas.Error
	if json.Unmarshal([]byte(s.response.Trailer.Get(trailerError)), &failure) != nil {
		return n, io.ErrUnexpectedEOF
	}
	return n, &failure
}

func (s *sourceStream) Close() error { return s.response.Body.Close() }
