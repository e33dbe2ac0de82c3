package admin

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// defaultHistory is how far back a history reaches unless it is told.
const defaultHistory = 15 * time.Minute

// PauseState is the answer to a pause or a resume.
type PauseState struct {
	Site   string `json:"site"`
	Paused bool   `json:"paused"`
	// ResumeAt is when the pause ends by itself, if it does.
	ResumeAt time.Time `json:"resumeAt,omitzero"`
}

type pauseRequest struct {
	ResumeAt time.Time `json:"resumeAt,omitzero"`
}

func (h handler) pause(r *http.Request) (PauseState, error) {
	site, err := pathValue(r, paramSite)
	if err != nil {
		return PauseState{}, err
	}
	body, err := readOptionalBody[pauseRequest](r)
	if err != nil {
		return PauseState{}, err
	}
	pause := schemas.Pause{Paused: true, ResumeAt: body.ResumeAt.UTC()}
	return PauseState{Site: site, Paused: true, ResumeAt: pause.ResumeAt}, h.setPause(r.Context(), site, pause)
}

func (h handler) resume(r *http.Request) (PauseState, error) {
	site, err := pathAlone(r, paramSite)
	if err != nil {
		return PauseState{}, err
	}
	return PauseState{Site: site}, h.setPause(r.Context(), site, schemas.Pause{})
}

func (h handler) setPause(ctx context.Context, site string, pause schemas.Pause) error {
	if err := h.Replication.SetPause(ctx, site, pause); err != nil {
		return err
	}
	event, message := h.Log.Info().Str("site", site), "an operator resumed the site"
	if pause.Paused {
		message = "an operator paused the site"
	}
	if !pause.ResumeAt.IsZero() {
		event = event.Time("resumeAt", pause.ResumeAt)
	}
	event.Msg(message)
	return nil
}

// bandwidthRequest tells a null from an absent field, so that an empty body does not lift a limit.
type bandwidthRequest struct {
	BytesPerSecond json.RawMessage `json:"bytesPerSecond"`
}

func (h handler) setBandwidth(r *http.Request) (bandwidth schemas.Bandwidth, err error) {
	site, err := pathValue(r, paramSite)
	if err != nil {
		return bandwidth, err
	}
	body, err := readBody[bandwidthRequest](r)
	if err != nil {
		return bandwidth, err
	}
	if json.Unmarshal(body.BytesPerSecond, &bandwidth.BytesPerSecond) != nil {
		return bandwidth, badRequest("bytesPerSecond is required: a whole number, 0 for no limit, or null for the config's")
	}
	if err := h.Replication.SetBandwidth(r.Context(), site, bandwidth); err != nil {
		return bandwidth, err
	}
	h.Log.Info().Str("site", site).Interface("bytesPerSecond", bandwidth.BytesPerSecond).Msg("an operator set the site's bandwidth limit")
	return bandwidth, nil
}

func (h handler) abandon(r *http.Request) (schemas.Amount, error) {
	site, err := pathAlone(r, paramSite)
	if err != nil {
		return schemas.Amount{}, err
	}
	abandoned, err := h.Replication.Abandon(r.Context(), site)
	h.logChange(schemas.Selection{Site: site}, abandoned, "an operator abandoned what the site was owed")
	return abandoned, err
}

func (h handler) history(r *http.Request) (schemas.History, error) {
	site, err := pathValue(r, paramSite)
	if err != nil {
		return schemas.History{}, err
	}
	query, err := readQuery(r, paramSeconds)
	if err != nil {
		return schemas.History{}, err
	}
	seconds, err := readNumber(query, paramSeconds, int(time.Minute.Seconds()), int(schemas.MaxHistory.Seconds()), int(defaultHistory.Seconds()))
	if err != nil {
		return schemas.History{}, err
	}
	return h.Replication.History(r.Context(), site, time.Duration(seconds)*time.Second)
}

func sitePath(site, action string) string { return pathSites + url.PathEscape(site) + "/" + action }

// SetPause pauses or resumes a site.
func (c *Client) SetPause(ctx context.Context, site string, pause schemas.Pause) error {
	action := "resume"
	if pause.Paused {
		action = "pause"
	}
	_, err := change[PauseState](ctx, c, http.MethodPost, sitePath(site, action), pauseRequest{ResumeAt: pause.ResumeAt})
	return err
}

// SetBandwidth limits what is sent to a site.
func (c *Client) SetBandwidth(ctx context.Context, site string, bandwidth schemas.Bandwidth) error {
	_, err := change[schemas.Bandwidth](ctx, c, http.MethodPut, sitePath(site, "bandwidth"), bandwidth)
	return err
}

// Abandon discards all that is owed to a site that has left the config, and returns how much.
func (c *Client) Abandon(ctx context.Context, site string) (schemas.Amount, error) {
	return call[schemas.Amount](ctx, c, http.MethodPost, sitePath(site, "abandon"), nil)
}
