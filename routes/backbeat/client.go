package backbeat

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/afterbeat/afterbeat/internal/auth"
	"github.com/afterbeat/afterbeat/schemas"
	"github.com/afterbeat/afterbeat/tasks"
)

// ClientOptions configures a Client.
type ClientOptions struct {
	// URLs has at least one gateway. Calls take turns among them, and go round one that fails.
	URLs []string
	// AccessKey and SecretKey are the service key.
	AccessKey, SecretKey string
	// TLS is nil for the system's roots.
	TLS *tls.Config
}

// Client calls the gateways' backbeat routes. Its methods are those of tasks.Routes and tasks.CopyRoutes.
type Client struct {
	gateways     []*gateway
	turn         atomic.Uint64
	answerWithin time.Duration
	signer       *auth.Signer
	transport    connections
}

// connections is a pool of them.
type connections interface {
	http.RoundTripper
	CloseIdleConnections()
}

var _ tasks.Routes = (*Client)(nil)

// NewClient returns a Client, which connects when it is first used.
func NewClient(options ClientOptions) *Client {
	c := &Client{answerWithin: answerWithin, signer: auth.NewSigner(options.AccessKey, options.SecretKey, "us-east-1"), transport: newTransport(options.TLS)}
	for _, url := range options.URLs {
		c.gateways = append(c.gateways, newGateway(strings.TrimRight(url, "/")))
	}
	return c
}

// Close releases the idle connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

func sha256Hex(document []byte) string {
	sum := sha256.Sum256(document)
	return hex.EncodeToString(sum[:])
}

// Claim implements tasks.Routes.
func (c *Client) Claim(ctx context.Context, site string, partition int) (schemas.Claim, error) {
	return ask[schemas.Claim](ctx, c, newRequest(http.MethodPost, resourceClaim, "", schemas.Target{Site: site, Claim: schemas.Claim{Partition: partition}}))
}

// Owed implements tasks.Routes.
func (c *Client) Owed(ctx context.Context, target schemas.Target) (schemas.Work, error) {
	return ask[schemas.Work](ctx, c, newRequest(http.MethodGet, resourceMetadata, "", target))
}

// WriteBack implements tasks.Routes.
func (c *Client) WriteBack(ctx context.Context, target schemas.Target, result schemas.Result) (receipt schemas.Receipt, err error) {
	call := newRequest(http.MethodPut, resourceMetadata, "", target)
	call.query.Set("versionId", result.VersionID)
	if call.document, err = json.Marshal(result); err != nil {
		return receipt, err
	}
	return ask[schemas.Receipt](ctx, c, call)
}

// Read implements tasks.Routes.
func (c *Client) Read(ctx context.Context, target schemas.Target, versionID string, span schemas.Span) (schemas.Body, error) {
	call := newRequest(http.MethodGet, resourceData, "", target)
	call.askFor(versionID, span)
	body, _, err := c.open(ctx, call)
	return body, err
}

// open sends a call whose answer is a stream.
func (c *Client) open(ctx context.Context, call *request) (schemas.Body, http.Header, error) {
	response, err := c.send(ctx, call)
	if err != nil {
		return schemas.Body{}, nil, err
	}
	size, sizeErr := strconv.ParseInt(response.Header.Get(headerSize), 10, 64)
	sum, sumErr := hex.DecodeString(response.Header.Get(headerMD5))
	if err := errors.Join(sizeErr, sumErr); err != nil {
		return schemas.Body{}, nil, errors.Join(fmt.Errorf("the gateway's answer has no size or MD5: %w", err), response.Body.Close())
	}
	return schemas.Body{ReadCloser: &sourceStream{response: response, left: size}, Size: size, MD5: sum}, response.Header, nil
}

// Look implements tasks.Routes.
func (c *Client) Look(ctx context.Context, target schemas.Target) (schemas.Holding, error) {
	return ask[schemas.Holding](ctx, c, newRequest(http.MethodGet, resourceSiteLook, "", target))
}

func (c *Client) write(ctx context.Context, call *request) (string, error) {
	answer, err := ask[written](ctx, c, call)
	return answer.VersionID, err
}

// Put implements tasks.Routes.
func (c *Client) Put(ctx context.Context, target schemas.Target, versionID string, attributes schemas.Attributes, body schemas.Body) (string, error) {
	call := newRequest(http.MethodPut, resourceData, "", target)
	call.header.Set(headerVersion, versionID)
	writeAttributes(call.header, attributes)
	call.body = &body
	return c.write(ctx, call)
}

// Deliver implements tasks.Routes.
func (c *Client) Deliver(ctx context.Context, target schemas.Target, work schemas.Work) (delivery schemas.Delivery, err error) {
	call := newRequest(http.MethodPost, resourceSiteData, operationDeliver, target)
	if call.document, err = json.Marshal(work); err != nil {
		return delivery, err
	}
	return ask[schemas.Delivery](ctx, c, call)
}

// Delete implements tasks.Routes.
func (c *Client) Delete(ctx context.Context, target schemas.Target) (string, error) {
	return c.write(ctx, newRequest(http.MethodDelete, resourceSiteData, operationDelete, target))
}

// SetTags implements tasks.Routes.
func (c *Client) SetTags(ctx context.Context, target schemas.Target, siteVersionID string, tags []schemas.Pair) error {
	call := newRequest(http.MethodPost, resourceSiteData, operationTags, target)
	call.header.Set(headerSiteVersion, siteVersionID)
	writePairs(call.header, headerTags, "", tags)
	_, err := c.write(ctx, call)
	return err
}

// BeginUpload implements tasks.Routes.
func (c *Client) BeginUpload(ctx context.Context, target schemas.Target, versionID string, attributes schemas.Attributes) (schemas.Upload, error) {
	call := newRequest(http.MethodPost, resourceSiteData, operationBegin, target)
	call.header.Set(headerVersion, versionID)
	writeAttributes(call.header, attributes)
	return ask[schemas.Upload](ctx, c, call)
}

// PutPart implements tasks.Routes.
func (c *Client) PutPart(ctx context.Context, target schemas.Target, uploadID string, number int, body schemas.Body) (schemas.SentPart, error) {
	call := newRequest(http.MethodPut, resourceSiteData, operationPart, target)
	call.header.Set(headerUpload, uploadID)
	call.header.Set(headerPart, strconv.Itoa(number))
	call.body = &body
	return ask[schemas.SentPart](ctx, c, call)
}

// CompleteUpload implements tasks.Routes.
func (c *Client) CompleteUpload(ctx context.Context, target schemas.Target, versionID, uploadID string, attributes schemas.Attributes, parts []schemas.SentPart) (id string, err error) {
	call := newRequest(http.MethodPost, resourceSiteData, operationComplete, target)
	call.header.Set(headerUpload, uploadID)
	call.header.Set(headerVersion, versionID)
	writeAttributes(call.header, attributes)
	if call.document, err = json.Marshal(parts); err != nil {
		return "", err
	}
	return c.write(ctx, call)
}

// Push implements tasks.Routes.
func (c *Client) Push(ctx context.Context, target schemas.Target, versionID string, repeat bool) (schemas.Push, error) {
	call := newRequest(http.MethodPost, resourceSiteData, operationPush, target)
	call.query.Set("versionId", versionID)
	call.query.Set("repeat", strconv.FormatBool(repeat))
	return ask[schemas.Push](ctx, c, call)
}

// AbortUpload implements tasks.Routes.
func (c *Client) AbortUpload(ctx context.Context, target schemas.Target) error {
	_, err := ask[struct{}](ctx, c, newRequest(http.MethodDelete, resourceSiteData, operationAbort, target))
	return err
}
