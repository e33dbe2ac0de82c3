package admin

import (
	"context"
	"iter"
	"net/http"
	"net/url"

	"github.com/afterbeat/afterbeat/schemas"
)

// Jobs is the jobs. *jobs.Service implements it, and documents the methods.
type Jobs interface {
	Start(ctx context.Context, spec schemas.JobSpec) (schemas.Job, error)
	Job(ctx context.Context, id string) (schemas.Job, error)
	Abort(ctx context.Context, id string) (schemas.Job, error)
	Resume(ctx context.Context, id string) (schemas.Job, error)
	List(ctx context.Context) (schemas.JobList, error)
	Findings(ctx context.Context, id, marker string, limit int) (schemas.FindingPage, error)
}

func (h handler) listJobs(r *http.Request) (schemas.JobList, error) {
	if _, err := readQuery(r); err != nil {
		return schemas.JobList{}, err
	}
	return h.Jobs.List(r.Context())
}

func (h handler) startJob(r *http.Request) (schemas.Job, error) {
	spec, err := readBody[schemas.JobSpec](r)
	if err != nil {
		return schemas.Job{}, err
	}
	job, err := h.Jobs.Start(r.Context(), spec)
	if err == nil {
		h.logJob(job, "an operator started a job")
	}
	return job, err
}

func (h handler) job(r *http.Request) (schemas.Job, error) {
	id, err := pathAlone(r, "id")
	if err != nil {
		return schemas.Job{}, err
	}
	return h.Jobs.Job(r.Context(), id)
}

func (h handler) abortJob(r *http.Request) (schemas.Job, error) {
	return h.changeJob(r, h.Jobs.Abort, "an operator aborted a job")
}

func (h handler) resumeJob(r *http.Request) (schemas.Job, error) {
	return h.changeJob(r, h.Jobs.Resume, "an operator resumed a job")
}

func (h handler) changeJob(r *http.Request, apply func(context.Context, string) (schemas.Job, error), message string) (schemas.Job, error) {
	id, err := pathAlone(r, "id")
	if err != nil {
		return schemas.Job{}, err
	}
	job, err := apply(r.Context(), id)
	if err == nil {
		h.logJob(job, message)
	}
	return job, err
}

func (h handler) logJob(job schemas.Job, message string) {
	h.Log.Info().Str("job", job.ID).Str("kind", string(job.Kind)).Str("site", job.Site).Str("pool", job.Pool).
		Str("bucket", job.Bucket).Str("prefix", job.Prefix).Bool("dryRun", job.DryRun).Msg(message)
}

func (h handler) findings(r *http.Request) (schemas.FindingPage, error) {
	id, err := pathValue(r, "id")
	if err != nil {
		return schemas.FindingPage{}, err
	}
	query, err := readQuery(r, paramMarker, paramLimit)
	if err != nil {
		return schemas.FindingPage{}, err
	}
	limit, err := readNumber(query, paramLimit, 1, schemas.MaxPage, schemas.MaxPage)
	if err != nil {
		return schemas.FindingPage{}, err
	}
	return h.Jobs.Findings(r.Context(), id, query.Get(paramMarker), limit)
}

func jobPath(id string) string { return pathJobs + "/" + url.PathEscape(id) }

// StartJob starts a job, or returns the one with the same spec that has not ended.
func (c *Client) StartJob(ctx context.Context, spec schemas.JobSpec) (schemas.Job, error) {
	return c.checkJob(change[schemas.Job](ctx, c, http.MethodPost, pathJobs, spec))
}

// Job returns a job with its progress.
func (c *Client) Job(ctx context.Context, id string) (schemas.Job, error) {
	return c.checkJob(get[schemas.Job](ctx, c, jobPath(id), nil))
}

// AbortJob ends a job, and keeps its checkpoint.
func (c *Client) AbortJob(ctx context.Context, id string) (schemas.Job, error) {
	return c.checkJob(change[schemas.Job](ctx, c, http.MethodPost, jobPath(id)+"/abort", struct{}{}))
}

// ResumeJob continues a failed or aborted job from its checkpoint.
func (c *Client) ResumeJob(ctx context.Context, id string) (schemas.Job, error) {
	return c.checkJob(change[schemas.Job](ctx, c, http.MethodPost, jobPath(id)+"/resume", struct{}{}))
}

// checkJob keeps another server's JSON from passing for a job that has ended with nothing found.
func (c *Client) checkJob(job schemas.Job, err error) (schemas.Job, error) {
	if err == nil && (job.ID == "" || job.State == "") {
		err = c.stranger("something other than a job")
	}
	return job, err
}

// Jobs returns every job that has not ended and the latest that have.
func (c *Client) Jobs(ctx context.Context) (schemas.JobList, error) {
	return get[schemas.JobList](ctx, c, pathJobs, nil)
}

// Findings yields a job's findings a page at a time, and ends after an error.
func (c *Client) Findings(ctx context.Context, id string) iter.Seq2[schemas.FindingPage, error] {
	return pages(ctx, c, jobPath(id)+"/findings", url.Values{}, func(page schemas.FindingPage) string { return page.NextMarker })
}
