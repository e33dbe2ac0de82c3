package delivery

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"slices"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Failures returns a page of the selected FAILED replicas. marker is empty, or a page's NextMarker.
// limit is 0 for schemas.MaxPage.
func (s *Service) Failures(ctx context.Context, selection schemas.Selection, marker string, limit int) (schemas.FailurePage, error) {
	return s.page(ctx, schemas.Failed, selection, marker, limit)
}

// Held is Failures for the deletes that guards have stopped.
func (s *Service) Held(ctx context.Context, selection schemas.Selection, marker string, limit int) (schemas.FailurePage, error) {
	return s.page(ctx, schemas.Held, selection, marker, limit)
}

func (s *Service) page(ctx context.Context, status schemas.Status, selection schemas.Selection, marker string, limit int) (schemas.FailurePage, error) {
	page := schemas.FailurePage{Failures: []schemas.Failure{}}
	if limit = cmp.Or(limit, schemas.MaxPage); limit < 1 || limit > schemas.MaxPage {
		return page, badRequest("the limit must be from 1 to %d", schemas.MaxPage)
	}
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
	selected, err := s.options.Metadata.Select(ctx, status, selection, after, limit+1)
	if err != nil {
		return page, err
	}
	if len(selected) > limit {
		selected = selected[:limit]
		text, err := json.Marshal(selected[limit-1].Position())
		if err != nil {
			return page, err
		}
		page.NextMarker = base64.RawURLEncoding.EncodeToString(text)
	}
	for _, r := range selected {
		page.Failures = append(page.Failures, schemas.Failure{
			Bucket: r.Bucket, Key: r.Key, VersionID: string(r.Version), Site: r.Site, Size: r.Size, Time: r.ChangedAt, Error: r.Error,
			LastModified: r.Version.Time(), IsRemoval: r.Removal,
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

// Release sends the selected deletes that a site's guard holds or is about to, and returns how many.
func (s *Service) Release(ctx context.Context, selection schemas.Selection) (schemas.Amount, error) {
	return s.decide(ctx, selection, s.options.Metadata.Release)
}

// Discard is Release for deletes that are never to be sent. The site keeps their objects.
func (s *Service) Discard(ctx context.Context, selection schemas.Selection) (schemas.Amount, error) {
	return s.decide(ctx, selection, s.options.Metadata.Discard)
}

func (s *Service) decide(ctx context.Context, selection schemas.Selection, decision func(context.Context, schemas.Selection, metadata.Guard) (schemas.Amount, error)) (schemas.Amount, error) {
	if selection.Site == "" {
		return schemas.Amount{}, badRequest("name the site whose held deletes are meant")
	}
	selection, err := s.resolve(ctx, selection)
	if err != nil {
		return schemas.Amount{}, err
	}
	site, _ := s.options.Sites.Find(selection.Site) // one that has left the config has no guard
	return decision(ctx, selection, site.Guard)
}

// Abandon discards all that is owed to a site that neither the config nor a rule has any more. Given
// the id of an installation that has sent here as a peer, it stops the tombstones from waiting for that.
func (s *Service) Abandon(ctx context.Context, name string) (schemas.Amount, error) {
	if schemas.IsInstallation(name) {
		if forgotten, err := s.options.Metadata.ForgetSender(ctx, name); forgotten > 0 || err != nil {
			return schemas.Amount{}, err
		}
	}
	if _, err := s.options.Sites.Find(name); err == nil || name == "" {
		return schemas.Amount{}, badRequest("only a site that has left the config can be abandoned, and %.128q has not", name)
	}
	if _, err := s.resolve(ctx, schemas.Selection{Site: name}); err != nil {
		return schemas.Amount{}, err
	}
	buckets, err := s.options.Metadata.Buckets(ctx)
	if err != nil {
		return schemas.Amount{}, err
	}
	for _, bucket := range buckets {
		if len(bucket.Replication.Enabled(name)) > 0 {
			return schemas.Amount{}, badRequest("the bucket %q still replicates to %q: change its replication config first", bucket.Name, name)
		}
	}
	return s.options.Metadata.AbandonSite(ctx, name)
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
	if _, unknown := s.options.Sites.Find(selection.Site); selection.Site != "" && unknown != nil {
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
	if errors.Is(err, metadata.ErrNoVersion) {
		if removals, err := store.Select(ctx, schemas.Failed, selection, metadata.Position{}, 1); err != nil || len(removals) > 0 {
			return selection, err
		}
	}
	selection.VersionID = string(version.ID)
	return selection, classed(err)
}
