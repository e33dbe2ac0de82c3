package backbeat

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/idle"
	"github.com/afterbeat/afterbeat/internal/s3error"
	"github.com/afterbeat/afterbeat/schemas"
)

// PeerOptions configures a PeerClient.
type PeerOptions struct {
	// URLs has at least one of the peer's gateways.
	URLs []string
	// AccessKey and SecretKey are the peer's service key.
	AccessKey, SecretKey string
	// Authorities is nil for the system's.
	Authorities *x509.CertPool
	// IdleTimeout ends a call that makes no progress.
	IdleTimeout time.Duration
}

// PeerClient calls a peer's gateways. Every error but a body's own is a *schemas.Error of class
// Unavailable, Refused or Missing, without secrets.
type PeerClient struct {
	client *Client
	secret string
}

var _ schemas.PeerRoutes = (*PeerClient)(nil)

// NewPeerClient returns a PeerClient, which connects when it is first used.
func NewPeerClient(options PeerOptions) *PeerClient {
	client := NewClient(ClientOptions{URLs: options.URLs, AccessKey: options.AccessKey, SecretKey: options.SecretKey})
	client.transport = idle.NewTransport(options.IdleTimeout, options.Authorities)
	return &PeerClient{client: client, secret: options.SecretKey}
}

// Close releases the idle connections.
func (p *PeerClient) Close() { p.client.Close() }

// Probe reports whether the peer is reachable with its key. It changes nothing.
func (p *PeerClient) Probe(ctx context.Context) error {
	_, err := askPeer[[]string](ctx, p, newRequest(http.MethodGet, resourceSites, "", schemas.Target{}))
	return err
}

func newPeerRequest(method, resource, operation string, call schemas.PeerCall) *request {
	r := newRequest(method, resource, operation, schemas.Target{Bucket: call.Bucket, Key: call.Key})
	if r.header.Set(headerSender, call.Sender); len(call.Also) > 0 {
		r.header.Set(headerAlso, strings.Join(call.Also, " "))
	}
	return r
}

func askPeer[T any](ctx context.Context, p *PeerClient, r *request) (T, error) {
	readError := func() error { return nil }
	if r.body != nil {
		readError = r.body.Watch()
	}
	value, err := ask[T](ctx, p.client, r)
	if cause := readError(); err != nil && cause != nil {
		return value, cause
	}
	return value, p.classed(err)
}

// tellPeer is askPeer with a document.
func tellPeer[T, D any](ctx context.Context, p *PeerClient, r *request, document D) (value T, err error) {
	if r.document, err = json.Marshal(document); err != nil {
		return value, err
	}
	return askPeer[T](ctx, p, r)
}

func (p *PeerClient) classed(err error) error {
	if err == nil {
		return nil
	}
	failure := schemas.Errorf(schemas.Unavailable, "PeerUnreachable", "%v", err)
	if answered, ok := errors.AsType[*schemas.Error](err); ok {
		if failure.Code, failure.Message = answered.Code, answered.Message; answered.Class == schemas.Refused || answered.Class == schemas.Missing {
			failure.Class = answered.Class
		}
	} else if fault, ok := errors.AsType[*gatewayFault](err); ok {
		switch failure.Code, failure.Message = fault.code, fault.message; s3error.Code(fault.code) {
		case s3error.AccessDenied, s3error.InvalidAccessKeyID, s3error.SignatureDoesNotMatch:
			failure.Class, failure.Message = schemas.Refused, fault.message+" The endpoint's credentials must be the peer's service key."
		default:
		}
	} else if refusal := backend.TLSRefusal(err); refusal != nil {
		failure = refusal
	}
	return backend.Reportable(failure, func(text string) string { return strings.ReplaceAll(text, p.secret, "[secret]") })
}

// Identify implements schemas.PeerRoutes. It asks every server, and refuses if two are not one installation's.
func (p *PeerClient) Identify(ctx context.Context) (string, error) {
	ids, err := p.client.list(ctx, resourceInstallation)
	switch {
	case err != nil:
	case len(ids) == 1 && schemas.IsInstallation(ids[0]):
		return ids[0], nil
	default:
		err = schemas.Errorf(schemas.Refused, schemas.CodeServersDiffer,
			"the peer's servers are not gateways of one installation (they say %s): list each installation as a peer of its own", strings.Join(ids, ", "))
	}
	return "", p.classed(err)
}

// Merge implements schemas.PeerRoutes.
func (p *PeerClient) Merge(ctx context.Context, call schemas.PeerCall, version schemas.PeerVersion, body *schemas.Body) (schemas.PeerAnswer, error) {
	r := newPeerRequest(http.MethodPut, resourcePeer, operationMerge, call)
	if body == nil {
		return tellPeer[schemas.PeerAnswer](ctx, p, r, version)
	}
	document, err := json.Marshal(version)
	if err != nil {
		return schemas.PeerAnswer{}, err
	}
	r.header.Set(headerVersionSize, strconv.Itoa(len(document)))
	r.header.Set(headerVersionSHA256, sha256Hex(document))
	r.body = &schemas.Body{ReadCloser: io.NopCloser(io.MultiReader(bytes.NewReader(document), body)), Size: int64(len(document)) + body.Size, MD5: body.MD5}
	return askPeer[schemas.PeerAnswer](ctx, p, r)
}

// MergePart implements schemas.PeerRoutes.
func (p *PeerClient) MergePart(ctx context.Context, call schemas.PeerCall, versionID string, number int, body schemas.Body) error {
	return p.sendPart(ctx, operationPart, call, versionID, number, body)
}

// MendPart implements schemas.PeerRoutes.
func (p *PeerClient) MendPart(ctx context.Context, call schemas.PeerCall, versionID string, number int, body schemas.Body) error {
	return p.sendPart(ctx, operationMend, call, versionID, number, body)
}

func (p *PeerClient) sendPart(ctx context.Context, operation string, call schemas.PeerCall, versionID string, number int, body schemas.Body) error {
	r := newPeerRequest(http.MethodPut, resourcePeer, operation, call)
	r.query.Set("versionId", versionID)
	r.header.Set(headerPart, strconv.Itoa(number))
	r.body = &body
	_, err := askPeer[struct{}](ctx, p, r)
	return err
}

// MergeRemoval implements schemas.PeerRoutes.
func (p *PeerClient) MergeRemoval(ctx context.Context, call schemas.PeerCall, versionID string) error {
	r := newPeerRequest(http.MethodDelete, resourcePeer, "", call)
	r.query.Set("versionId", versionID)
	_, err := askPeer[struct{}](ctx, p, r)
	return err
}

// ReadVersion implements schemas.PeerRoutes.
func (p *PeerClient) ReadVersion(ctx context.Context, call schemas.PeerCall, versionID string, span schemas.Span) (schemas.Body, error) {
	r := newPeerRequest(http.MethodGet, resourcePeer, "", call)
	r.askFor(versionID, span)
	body, _, err := p.client.open(ctx, r)
	return body, p.classed(err)
}

// Digest implements schemas.PeerRoutes.
func (p *PeerClient) Digest(ctx context.Context, call schemas.PeerCall, span schemas.PeerRange) (schemas.PeerDigest, error) {
	return tellPeer[schemas.PeerDigest](ctx, p, newPeerRequest(http.MethodPost, resourcePeerBucket, operationDigest, call), span)
}

// Offer implements schemas.PeerRoutes.
func (p *PeerClient) Offer(ctx context.Context, call schemas.PeerCall, entries []schemas.PeerEntry) ([]schemas.PeerState, error) {
	return tellPeer[[]schemas.PeerState](ctx, p, newPeerRequest(http.MethodPost, resourcePeerBucket, operationOffer, call), entries)
}

// Confirm implements schemas.PeerRoutes.
func (p *PeerClient) Confirm(ctx context.Context, call schemas.PeerCall, since time.Time) error {
	_, err := tellPeer[struct{}](ctx, p, newPeerRequest(http.MethodPost, resourcePeerBucket, operationConfirm, call), confirmation{Since: since})
	return err
}
