package admin

import (
	"context"
	"fmt"
	"net/http"
	"net/url"

	"github.com/afterbeat/afterbeat/schemas"
)

// Pools is the care of the pools. pools.Service implements it, and documents the method.
type Pools interface {
	Nodes
	SetState(ctx context.Context, location string, state schemas.LocationState) (schemas.LocationChange, error)
}

// locationActions returns the last word of the route that leads to each state.
func locationActions() map[schemas.LocationState]string {
	return map[schemas.LocationState]string{
		schemas.LocationMaintenance: "maintenance", schemas.LocationDraining: "drain", schemas.LocationActive: "activate",
	}
}

func (h handler) setLocationState(state schemas.LocationState) func(*http.Request) (schemas.LocationChange, error) {
	return func(r *http.Request) (schemas.LocationChange, error) {
		location, err := pathAlone(r, "location")
		if err != nil {
			return schemas.LocationChange{}, err
		}
		change, err := h.Pools.SetState(r.Context(), location, state)
		if err == nil {
			h.Log.Info().Str("location", location).Str("state", string(state)).Int64("disowned", change.Disowned.Count).
				Msg("an operator set the location's state")
		}
		return change, err
	}
}

// SetLocationState changes a location's state, and returns the rebalances that follow from that.
func (c *Client) SetLocationState(ctx context.Context, location string, state schemas.LocationState) (schemas.LocationChange, error) {
	action, known := locationActions()[state]
	if !known {
		return schemas.LocationChange{}, fmt.Errorf("a location has no state %q", state)
	}
	// It has no timeout, since an activation may have to write off every copy on the location.
	return call[schemas.LocationChange](ctx, c, http.MethodPost, pathLocations+url.PathEscape(location)+"/"+action, nil)
}
