package delivery

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"slices"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// failurePage is how many FAILED replicas a page lists.
const failurePage = 1000

// Overview returns the state of every configured site, and of any other that is still owed work.
// Its cost does not grow with the backlog.
func (s *Service) Overview(ctx context.Context) (schemas.Overview, error) {
	store := s.options.Metadata
	stored, err := store.Sites(ctx)
	if err != nil {
		return schemas.Overview{}, err
	}
	overview := schemas.Overview{Sites: []schemas.SiteStatus{}}
	for _, site := range s.options.Sites {
		state := metadata.Site{Name: site.Name}
		if at := slices.IndexFunc(stored, func(other metadata.Site) bool { return other.Name == site.Name }); at >= 0 {
			state = stored[at]
			stored = slices.Delete(stored, at, at+1)
		}
		status, report := s.siteStatus(state), s.health.Report(site.Name)
		status.Health, status.Error = report.Health, report.Error
		status.Throughput, status.Transfers = s.options.Live.Figures(ctx, site.Name)
		overview.Sites = append(overview.Sites, status)
	}
	for _, state := range stored {
		if state.Pending.Count > 0 || state.Failed.Count > 0 {
			status := s.siteStatus(state)
			status.Health, status.Error = schemas.HealthUnconfigured, "the config has no site of this name; what it is owed waits for it"
			overview.Sites = append(overview.Sites, status)
		}
	}
	overview.Unpublished, overview.Parked, err = store.Unpublished(ctx)
	return overview, err
}

func (s *Service) siteStatus(state metadata.Site) schemas.SiteStatus {
	status := schemas.SiteStatus{Site: state.Name, Paused: state.Paused, Pending: state.Pending, Failed: state.Failed, Completed: state.Completed}
	if !state.OldestPending.IsZero() {
		status.LagSeconds = float64(max(0, s.options.Metadata.Now().Sub(state.OldestPending).Milliseconds())) / 1000
	}
	return status
}

// SetPaused pauses or resumes a site, across restarts. Requests under way finish.
func (s *Service) SetPaused(ctx context.Context, site string, paused bool) error {
	if _, err := s.site(site); err != nil {
		return err
	}
	err := s.options.Metadata.SetPaused(ctx, site, paused)
	if err == nil && !paused {
		s.options.Live.Resume(site)
	}
	return err
}

// Failures returns a page of the selected FAILED replicas. marker is empty, or a page's NextMarker.
func (s *Service) Failures(ctx context.Context, selection schemas.Selection, marker string) (schemas.FailurePage, error) {
	page := schemas.FailurePage{Failures: []schemas.Failure{}}
	selection, err := s.resolve(ctx, selection)
	if err != nil {
		return page, err
	}
	var after metadata.Position
	if marker != "" {
		text, err := base64.RawURLEncoding.DecodeString(marker)
		if err != nil || json.Unmarshal(text, &after) != nil {
			return page, badRequest("the marker is not one that a listing gave")
		}
	}
	failed, err := s.options.Metadata.Failed(ctx, selection, after, failurePage+1)
	if err != nil {
		return page, err
	}
	if len(failed) > failurePage {
		failed = failed[:failurePage]
		text, err := json.Marshal(failed[failurePage-1].Position())
		if err != nil {
			return page, err
		}
		page.NextMarker = base64.RawURLEncoding.EncodeToString(text)
	}
	for _, r := range failed {
		page.Failures = append(page.Failures, schemas.Failure{
			Bucket: r.Bucket, Key: r.Key, VersionID: string(r.Version), Site: r.Site, Size: r.Size, Time: r.ChangedAt, Error: r.Error,
		})
	}
	return page, nil
}

// Retry makes the selected FAILED replicas PENDING again, and returns how many.
func (s *Service) Retry(ctx context.Context, selection schemas.Selection) (schemas.Amount, error) {
	selection, err := s.resolve(ctx, selection)
	if err != nil {
		return schemas.Amount{}, err
	}
	return s.options.Metadata.Retry(ctx, selection)
}

// resolve refuses a selection that names what does not exist, since "nothing has failed" would be
// a wrong answer to a typing mistake.
func (s *Service) resolve(ctx context.Context, selection schemas.Selection) (schemas.Selection, error) {
	store := s.options.Metadata
	switch {
	case selection.Bucket == "" && (selection.Prefix != "" || selection.Exact):
		return selection, badRequest("a prefix or key needs a bucket")
	case selection.VersionID != "" && !selection.Exact:
		return selection, badRequest("a version id needs a whole key")
	}
	if _, unknown := s.site(selection.Site); selection.Site != "" && unknown != nil {
		stored, err := store.Sites(ctx)
		if err != nil {
			return selection, err
		}
		if !slices.ContainsFunc(stored, func(site metadata.Site) bool { return site.Name == selection.Site }) {
			return selection, unknown
		}
	}
	if selection.Bucket != "" {
		if _, err := store.Bucket(ctx, selection.Bucket); errors.Is(err, metadata.ErrNoBucket) {
			return selection, schemas.Errorf(schemas.Missing, schemas.CodeNoSuchBucket, "there is no bucket %.64q", selection.Bucket)
		} else if err != nil {
			return selection, err
		}
	}
	if selection.VersionID == "" {
		return selection, nil
	}
	version, err := store.Version(ctx, selection.Bucket, selection.Prefix, selection.VersionID)
	selection.VersionID = string(version.ID)
	return selection, classed(err)
}
