package admin

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/afterbeat/afterbeat/schemas"
)

func (h handler) failures(r *http.Request) (schemas.FailurePage, error) {
	return listReplicas(r, h.Replication.Failures)
}

func (h handler) held(r *http.Request) (schemas.FailurePage, error) {
	return listReplicas(r, h.Replication.Held)
}

func listReplicas(r *http.Request, list func(context.Context, schemas.Selection, string, int) (schemas.FailurePage, error)) (schemas.FailurePage, error) {
	query, err := readQuery(r, paramSite, paramBucket, paramPrefix, paramExact, paramVersion, paramMarker, paramLimit)
	if err != nil {
		return schemas.FailurePage{}, err
	}
	if !slices.Contains([]string{"", "true", "false"}, query.Get(paramExact)) {
		return schemas.FailurePage{}, badRequest("the parameter %s is true or false", paramExact)
	}
	limit, err := readNumber(query, paramLimit, 1, schemas.MaxPage, schemas.MaxPage)
	if err != nil {
		return schemas.FailurePage{}, err
	}
	return list(r.Context(), schemas.Selection{
		Site:      query.Get(paramSite),
		Bucket:    query.Get(paramBucket),
		Prefix:    query.Get(paramPrefix),
		Exact:     query.Get(paramExact) == "true",
		VersionID: query.Get(paramVersion),
	}, query.Get(paramMarker), limit)
}

const logRetried = "an operator replayed FAILED replicas"

func (h handler) retry(r *http.Request) (schemas.Amount, error) {
	return h.changeReplicas(r, h.Replication.Retry, logRetried)
}

func (h handler) release(r *http.Request) (schemas.Amount, error) {
	return h.changeReplicas(r, h.Replication.Release, "an operator released held deletes")
}

func (h handler) discard(r *http.Request) (schemas.Amount, error) {
	return h.changeReplicas(r, h.Replication.Discard, "an operator discarded held deletes")
}

func (h handler) changeReplicas(r *http.Request, apply func(context.Context, schemas.Selection) (schemas.Amount, error), message string) (schemas.Amount, error) {
	selection, err := readBody[schemas.Selection](r)
	if err != nil {
		return schemas.Amount{}, err
	}
	changed, err := apply(r.Context(), selection)
	h.logChange(selection, changed, message)
	return changed, err
}

// logChange is also for a call that failed, as that may have changed some before it did.
func (h handler) logChange(selection schemas.Selection, changed schemas.Amount, message string) {
	if changed.Count > 0 {
		h.Log.Info().Str("site", selection.Site).Str("bucket", selection.Bucket).Str("prefix", selection.Prefix).
			Int64("replicas", changed.Count).Msg(message)
	}
}

// Failures yields the selected FAILED replicas a page at a time, and ends after an error.
func (c *Client) Failures(ctx context.Context, selection schemas.Selection) iter.Seq2[schemas.FailurePage, error] {
	return c.replicas(ctx, pathFailures, selection)
}

// Held yields the selected HELD deletes a page at a time, and ends after an error.
func (c *Client) Held(ctx context.Context, selection schemas.Selection) iter.Seq2[schemas.FailurePage, error] {
	return c.replicas(ctx, pathHeld, selection)
}

func (c *Client) replicas(ctx context.Context, path string, selection schemas.Selection) iter.Seq2[schemas.FailurePage, error] {
	return pages(ctx, c, path, url.Values{
		paramSite:    {selection.Site},
		paramBucket:  {selection.Bucket},
		paramPrefix:  {selection.Prefix},
		paramExact:   {strconv.FormatBool(selection.Exact)},
		paramVersion: {selection.VersionID},
	}, func(page schemas.FailurePage) string { return page.NextMarker })
}

// Retry makes the selected FAILED replicas PENDING again, and returns how many.
func (c *Client) Retry(ctx context.Context, selection schemas.Selection) (schemas.Amount, error) {
	return send[schemas.Amount](ctx, c, http.MethodPost, pathRetry, selection)
}

// Release sends the selected held deletes of one site, and returns how many.
func (c *Client) Release(ctx context.Context, selection schemas.Selection) (schemas.Amount, error) {
	return send[schemas.Amount](ctx, c, http.MethodPost, pathRelease, selection)
}

// Discard drops the selected held deletes of one site, which keeps the objects, and returns how many.
func (c *Client) Discard(ctx context.Context, selection schemas.Selection) (schemas.Amount, error) {
	return send[schemas.Amount](ctx, c, http.MethodPost, pathDiscard, selection)
}
