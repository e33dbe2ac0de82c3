package admin

import (
	"context"
	"net/http"
	"net/url"

	"github.com/afterbeat/afterbeat/schemas"
)

const pathNodes = pathAPI + "nodes"

// Nodes is the care of the nodes. pools.Service implements it, and documents the methods.
type Nodes interface {
	Nodes(ctx context.Context) (schemas.NodeList, error)
	Admit(ctx context.Context, node string, request schemas.Admission) (schemas.LocationChange, error)
	Dismiss(ctx context.Context, node string, request schemas.Dismissal) (schemas.LocationChange, error)
}

func (h handler) nodes(r *http.Request) (schemas.NodeList, error) {
	if _, err := readQuery(r); err != nil {
		return schemas.NodeList{}, err
	}
	return h.Pools.Nodes(r.Context())
}

func (h handler) admit(r *http.Request) (change schemas.LocationChange, _ error) {
	request, err := readBody[schemas.Admission](r)
	if err != nil {
		return change, err
	}
	node, err := pathValue(r, "location")
	if err != nil {
		return change, err
	}
	if change, err = h.Pools.Admit(r.Context(), node, request); err == nil {
		h.Log.Info().Str("node", node).Str("pool", request.Pool).Msg("an operator admitted a node")
	}
	return change, err
}

func (h handler) dismiss(r *http.Request) (change schemas.LocationChange, _ error) {
	request, err := readOptionalBody[schemas.Dismissal](r)
	if err != nil {
		return change, err
	}
	node, err := pathValue(r, "location")
	if err != nil {
		return change, err
	}
	if change, err = h.Pools.Dismiss(r.Context(), node, request); err == nil {
		h.Log.Info().Str("node", node).Int64("disowned", change.Disowned.Count).Msg("an operator took a node out of its pools")
	}
	return change, err
}

// Nodes returns the nodes as the gateway sees them.
func (c *Client) Nodes(ctx context.Context) (schemas.NodeList, error) {
	return get[schemas.NodeList](ctx, c, pathNodes, nil)
}

// Admit makes a node a member of a pool, and returns the rebalance that follows from that.
func (c *Client) Admit(ctx context.Context, node string, request schemas.Admission) (schemas.LocationChange, error) {
	return change[schemas.LocationChange](ctx, c, http.MethodPost, pathLocations+url.PathEscape(node)+"/admit", request)
}

// Dismiss takes a node out of the pools that it was admitted to.
func (c *Client) Dismiss(ctx context.Context, node string, request schemas.Dismissal) (schemas.LocationChange, error) {
	// It has no timeout, since it may have to write off every copy on the node.
	return send[schemas.LocationChange](ctx, c, http.MethodPost, pathLocations+url.PathEscape(node)+"/remove", request)
}
