package backbeat

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	// resourcePeer goes on with a bucket and a key, and resourcePeerBucket with a bucket.
	resourcePeer         = "peer"
	resourcePeerBucket   = "peerbucket"
	resourceInstallation = "installation"

	operationMerge   = "merge"
	operationMend    = "mendpart"
	operationDigest  = "digest"
	operationOffer   = "offer"
	operationConfirm = "confirm"

	headerSender = "X-Scal-Peer"
	headerAlso   = "X-Scal-Peer-Also"
	// With headerVersionSize the body begins with that many bytes of JSON, and the version's bytes follow.
	// The signature covers the JSON through its digest.
	headerVersionSize   = "X-Scal-Version-Size"
	headerVersionSHA256 = "X-Scal-Version-Sha256"
)

// confirmation is the body of a Confirm.
type confirmation struct {
	Since time.Time `json:"since"`
}

func peerRoutes() map[route]func(*call) error {
	return map[route]func(*call) error{
		{http.MethodGet, resourceInstallation, ""}:              (*call).identify,
		{http.MethodPut, resourcePeer, operationMend}:           (*call).mendPart,
		{http.MethodPut, resourcePeer, operationMerge}:          (*call).merge,
		{http.MethodPut, resourcePeer, operationPart}:           (*call).mergePart,
		{http.MethodDelete, resourcePeer, ""}:                   (*call).mergeRemoval,
		{http.MethodGet, resourcePeer, ""}:                      (*call).readVersion,
		{http.MethodPost, resourcePeerBucket, operationDigest}:  (*call).digest,
		{http.MethodPost, resourcePeerBucket, operationOffer}:   (*call).offer,
		{http.MethodPost, resourcePeerBucket, operationConfirm}: (*call).confirm,
	}
}

func (c *call) peerCall() schemas.PeerCall {
	return schemas.PeerCall{Bucket: c.target.Bucket, Key: c.target.Key, Sender: c.header.Get(headerSender), Also: strings.Fields(c.header.Get(headerAlso))}
}

// identify answers with a list, as the routes do that every gateway is asked.
func (c *call) identify() error {
	id, err := c.peers.Identify(c.ctx)
	return answer(c, []string{id}, err)
}

func (c *call) merge() error {
	if c.header.Get(headerVersionSize) == "" {
		version, err := decode[schemas.PeerVersion](c)
		if err != nil {
			return err
		}
		merged, err := c.peers.Merge(c.ctx, c.peerCall(), version, nil)
		return answer(c, merged, err)
	}
	size, err := strconv.ParseInt(c.header.Get(headerVersionSize), 10, 64)
	if err != nil || size < 0 || size > min(maxDocument, c.size) {
		return badRequest("%s is not the length of a version within the body", headerVersionSize)
	}
	document, err := c.readAll(size)
	if err != nil {
		return err
	}
	if sha256Hex(document) != c.header.Get(headerVersionSHA256) {
		return schemas.Errorf(schemas.Unavailable, "BadDigest", "the version that reached the peer does not have its digest")
	}
	version, err := unmarshal[schemas.PeerVersion](c, document)
	if err != nil {
		return err
	}
	c.size -= size
	body, err := c.payload()
	if err != nil {
		return err
	}
	merged, err := c.peers.Merge(c.ctx, c.peerCall(), version, &body)
	return answer(c, merged, err)
}

func (c *call) mergePart() error {
	number, err := c.partNumber()
	if err != nil {
		return err
	}
	body, err := c.payload()
	if err != nil {
		return err
	}
	return answer(c, struct{}{}, c.peers.MergePart(c.ctx, c.peerCall(), c.query.Get("versionId"), number, body))
}

func (c *call) mendPart() error {
	number, err := c.partNumber()
	if err != nil {
		return err
	}
	body, err := c.payload()
	if err == nil {
		err = c.peers.MendPart(c.ctx, c.peerCall(), c.query.Get("versionId"), number, body)
		c.body.finish()
	}
	return answer(c, struct{}{}, err)
}

func (c *call) mergeRemoval() error {
	return answer(c, struct{}{}, c.peers.MergeRemoval(c.ctx, c.peerCall(), c.query.Get("versionId")))
}

func (c *call) readVersion() error {
	span, err := c.span()
	if err != nil {
		return err
	}
	body, err := c.peers.ReadVersion(c.ctx, c.peerCall(), c.query.Get("versionId"), span)
	if err == nil {
		c.stream(body)
	}
	return err
}

func (c *call) digest() error {
	span, err := decode[schemas.PeerRange](c)
	if err != nil {
		return err
	}
	digest, err := c.peers.Digest(c.ctx, c.peerCall(), span)
	return answer(c, digest, err)
}

func (c *call) offer() error {
	entries, err := decode[[]schemas.PeerEntry](c)
	if err != nil {
		return err
	}
	states, err := c.peers.Offer(c.ctx, c.peerCall(), entries)
	return answer(c, states, err)
}

func (c *call) confirm() error {
	confirmed, err := decode[confirmation](c)
	if err != nil {
		return err
	}
	return answer(c, struct{}{}, c.peers.Confirm(c.ctx, c.peerCall(), confirmed.Since))
}
