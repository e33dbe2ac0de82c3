package backbeat

import (
	"context"
	"net/http"
	"strconv"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	operationStand    = "stand"
	operationSurvey   = "survey"
	operationRemovals = "removals"
	operationFetch    = "fetch"
	operationReadPart = "getpart"
)

var _ schemas.QuorumRoutes = (*PeerClient)(nil)

func quorumRoutes() map[route]func(*call) error {
	return map[route]func(*call) error{
		{http.MethodGet, resourcePeerBucket, operationStand}:     (*call).stand,
		{http.MethodPost, resourcePeerBucket, operationSurvey}:   (*call).survey,
		{http.MethodPost, resourcePeerBucket, operationRemovals}: (*call).removals,
		{http.MethodGet, resourcePeer, operationFetch}:           (*call).fetch,
		{http.MethodGet, resourcePeer, operationReadPart}:        (*call).readPart,
	}
}

// Stand implements schemas.QuorumRoutes.
func (p *PeerClient) Stand(ctx context.Context, call schemas.PeerCall, thorough bool) (schemas.Standing, error) {
	r := newPeerRequest(http.MethodGet, resourcePeerBucket, operationStand, call)
	r.query.Set("thorough", strconv.FormatBool(thorough))
	return askPeer[schemas.Standing](ctx, p, r)
}

func (c *call) stand() error {
	standing, err := c.quorum.Stand(c.ctx, c.peerCall(), c.query.Get("thorough") == "true")
	return answer(c, standing, err)
}

// Survey implements schemas.QuorumRoutes.
func (p *PeerClient) Survey(ctx context.Context, call schemas.PeerCall, survey schemas.Survey) (schemas.SurveyPage, error) {
	return tellPeer[schemas.SurveyPage](ctx, p, newPeerRequest(http.MethodPost, resourcePeerBucket, operationSurvey, call), survey)
}

func (c *call) survey() error {
	survey, err := decode[schemas.Survey](c)
	if err != nil {
		return err
	}
	page, err := c.quorum.Survey(c.ctx, c.peerCall(), survey)
	return answer(c, page, err)
}

// Removals implements schemas.QuorumRoutes.
func (p *PeerClient) Removals(ctx context.Context, call schemas.PeerCall, after schemas.PeerEntry) ([]schemas.PeerEntry, error) {
	return tellPeer[[]schemas.PeerEntry](ctx, p, newPeerRequest(http.MethodPost, resourcePeerBucket, operationRemovals, call), after)
}

func (c *call) removals() error {
	after, err := decode[schemas.PeerEntry](c)
	if err != nil {
		return err
	}
	entries, err := c.quorum.Removals(c.ctx, c.peerCall(), after)
	return answer(c, entries, err)
}

// Fetch implements schemas.QuorumRoutes.
func (p *PeerClient) Fetch(ctx context.Context, call schemas.PeerCall, versionID string) (schemas.Fetched, error) {
	r := newPeerRequest(http.MethodGet, resourcePeer, operationFetch, call)
	r.query.Set("versionId", versionID)
	return askPeer[schemas.Fetched](ctx, p, r)
}

func (c *call) fetch() error {
	fetched, err := c.quorum.Fetch(c.ctx, c.peerCall(), c.query.Get("versionId"))
	return answer(c, fetched, err)
}

// ReadPart implements schemas.QuorumRoutes.
func (p *PeerClient) ReadPart(ctx context.Context, call schemas.PeerCall, versionID string, number int) (schemas.Body, error) {
	r := newPeerRequest(http.MethodGet, resourcePeer, operationReadPart, call)
	r.query.Set("versionId", versionID)
	r.header.Set(headerPart, strconv.Itoa(number))
	body, _, err := p.client.open(ctx, r)
	return body, p.classed(err)
}

func (c *call) readPart() error {
	number, err := c.partNumber()
	if err != nil {
		return err
	}
	body, err := c.quorum.ReadPart(c.ctx, c.peerCall(), c.query.Get("versionId"), number)
	if err == nil {
		c.stream(body)
	}
	return err
}
