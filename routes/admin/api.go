package admin

import (
	"net/http"
	"net/url"
	"slices"

	"github.com/gorilla/mux"

	"github.com/afterbeat/afterbeat/internal/gateway"
	"github.com/afterbeat/afterbeat/schemas"
)

// PauseState is the answer to a pause or a resume.
type PauseState struct {
	Site   string `json:"site"`
	Paused bool   `json:"paused"`
}

func (h handler) overview(r *http.Request) (schemas.Overview, error) {
	if _, err := readQuery(r); err != nil {
		return schemas.Overview{}, err
	}
	return h.Replication.Overview(r.Context())
}

func (h handler) failures(r *http.Request) (schemas.FailurePage, error) {
	query, err := readQuery(r, paramSite, paramBucket, paramPrefix, paramExact, paramVersion, paramMarker)
	if err != nil {
		return schemas.FailurePage{}, err
	}
	if !slices.Contains([]string{"", "true", "false"}, query.Get(paramExact)) {
		return schemas.FailurePage{}, badRequest("the parameter %s is true or false", paramExact)
	}
	return h.Replication.Failures(r.Context(), schemas.Selection{
		Site:      query.Get(paramSite),
		Bucket:    query.Get(paramBucket),
		Prefix:    query.Get(paramPrefix),
		Exact:     query.Get(paramExact) == "true",
		VersionID: query.Get(paramVersion),
	}, query.Get(paramMarker))
}

func (h handler) retry(r *http.Request) (schemas.Amount, error) {
	if _, err := readQuery(r); err != nil {
		return schemas.Amount{}, err
	}
	selection, err := readBody[schemas.Selection](r)
	if err != nil {
		return schemas.Amount{}, err
	}
	retried, err := h.Replication.Retry(r.Context(), selection)
	if retried.Count > 0 {
		h.Log.Info().Str("site", selection.Site).Str("bucket", selection.Bucket).Str("prefix", selection.Prefix).
			Int64("replicas", retried.Count).Msg("an operator replayed FAILED replicas")
	}
	return retried, err
}

func (h handler) pause(r *http.Request) (PauseState, error)  { return h.setPaused(r, true) }
func (h handler) resume(r *http.Request) (PauseState, error) { return h.setPaused(r, false) }

func (h handler) setPaused(r *http.Request, paused bool) (PauseState, error) {
	site, err := url.PathUnescape(mux.Vars(r)["site"])
	if err != nil {
		return PauseState{}, badRequest("the site's name is not properly escaped")
	}
	if err := readNothing(r); err != nil {
		return PauseState{}, err
	}
	if err := h.Replication.SetPaused(r.Context(), site, paused); err != nil {
		return PauseState{}, err
	}
	message := "an operator resumed the site"
	if paused {
		message = "an operator paused the site"
	}
	h.Log.Info().Str("site", site).Msg(message)
	return PauseState{Site: site, Paused: paused}, nil
}

func (h handler) explain(r *http.Request) (schemas.Explanation, error) {
	query, err := readQuery(r, paramBucket, paramKey, paramVersion, paramMarker)
	if err != nil {
		return schemas.Explanation{}, err
	}
	ref := gateway.Ref{Bucket: query.Get(paramBucket), Key: query.Get(paramKey), VersionID: query.Get(paramVersion)}
	if ref.Bucket == "" || ref.Key == "" {
		return schemas.Explanation{}, badRequest("the parameters %s and %s are required", paramBucket, paramKey)
	}
	return h.Objects.Explain(r.Context(), ref, query.Get(paramMarker))
}
