package backbeat

import (
	"context"
	"net/http"
	"strconv"
	"strings"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	resourceInstallation = "installation"
	operationMend        = "mendpart"
)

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

// identify answers with a list, as the routes do that every gateway is asked.
func (c *call) identify() error {
	id, err := c.peers.Identify(c.ctx)
	return answer(c, []string{id}, err)
}

// MendPart implements schemas.PeerRoutes.
func (p *PeerClient) MendPart(ctx context.Context, call schemas.PeerCall, versionID string, number int, body schemas.Body) error {
	r := newPeerRequest(http.MethodPut, resourcePeer, operationMend, call)
	r.query.Set("versionId", versionID)
	r.header.Set(headerPart, strconv.Itoa(number))
	r.body = &body
	_, err := askPeer[struct{}](ctx, p, r)
	return err
}

func (c *call) mendPart() error {
	number, err := strconv.Atoi(c.header.Get(headerPart))
	if err != nil {
		return badRequest("a part needs %s", headerPart)
	}
	body, err := c.payload()
	if err == nil {
		err = c.peers.MendPart(c.ctx, c.peerCall(), c.query.Get("versionId"), number, body)
		c.body.finish()
	}
	return answer(c, struct{}{}, err)
}
