package delivery

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// abortRetry is how long an upload stays at a site that refused to abort it, before the next try.
const abortRetry = 10 * time.Minute

// BeginUpload resumes the version's upload at the site, or starts one. The upload is on record
// from before it is asked for until it is known to have ended, so no crash leaves one behind.
func (s *Service) BeginUpload(ctx context.Context, target schemas.Target, versionID string, attributes schemas.Attributes) (schemas.Upload, error) {
	version, err := s.options.Metadata.Version(ctx, target.Bucket, target.Key, versionID)
	if err != nil {
		return schemas.Upload{}, classed(err)
	}
	upload, err := s.resumeOrBegin(ctx, target, versionID, marksOf(version).On(attributes))
	if err == nil {
		transfer := schemas.Transfer{Bucket: target.Bucket, Key: target.Key, VersionID: version.PublicID(), Size: version.Size}
		for _, part := range upload.Parts {
			transfer.Sent += part.Size
		}
		transfer.Started, transfer.SentBefore = s.options.Metadata.Now().UTC(), transfer.Sent
		s.options.Live.Begin(target.Site, upload.ID, transfer)
	}
	return upload, err
}

// marksOf returns the marks of a version that goes in parts.
func marksOf(version metadata.Version) replicas.Marks {
	marks := replicas.Marks{Version: version.ID, ETag: version.ETag}
	// A restore checks the ETag against the parts, so those that an earlier one had to make up are left out.
	if version.Content.Upload != "" && strings.HasSuffix(version.ETag, "-"+strconv.Itoa(len(version.Content.Parts))) {
		for _, part := range version.Content.Parts {
			marks.Parts = append(marks.Parts, part.Size)
		}
	}
	return marks
}

func (s *Service) resumeOrBegin(ctx context.Context, target schemas.Target, versionID string, attributes schemas.Attributes) (schemas.Upload, error) {
	store := s.options.Metadata
	recorded, found, err := store.SiteUpload(ctx, target)
	if err != nil {
		return schemas.Upload{}, err
	}
	begun := metadata.SiteUpload{Version: metadata.Stamp(versionID), Doubted: s.doubted(recorded)}
	switch {
	case found && recorded.ID != "" && string(recorded.Version) == versionID:
		upload := schemas.Upload{ID: recorded.ID, Resumed: true}
		err := s.reach(ctx, target, nil, func(at remote) error {
			upload.Parts, err = at.Parts(ctx, at.key, recorded.ID)
			return err
		})
		if class := schemas.ClassOf(err); class == schemas.Refused {
			// Credentials that may not list parts can still send them all again.
			return schemas.Upload{ID: recorded.ID, Resumed: true}, nil
		} else if class != schemas.Missing {
			return upload, err
		}
		s.options.Live.End(target.Site, recorded.ID)
	case found:
		if err := s.abort(ctx, target, recorded); schemas.ClassOf(err) == schemas.Refused {
			s.log(s.options.Log.Warn(), target).Err(err).Str("upload", recorded.ID).Msg("the site refused to abort an upload; it will be asked again")
			begun.Doubted = store.Now().Add(max(abortRetry, s.options.Policy.Recheck))
		} else if err != nil {
			return schemas.Upload{}, err
		}
	}

	if err := store.SaveSiteUpload(ctx, target, begun, store.Now()); err != nil {
		return schemas.Upload{}, classed(err)
	}
	err = s.reach(ctx, target, nil, func(at remote) error {
		begun.ID, err = at.BeginUpload(ctx, at.key, attributes)
		return err
	})
	switch {
	case err == nil:
		return schemas.Upload{ID: begun.ID}, classed(store.SaveSiteUpload(ctx, target, begun, store.Now()))
	case schemas.ClassOf(err) != schemas.Unavailable:
		// Nothing was begun. If the record stays, it costs a listing later.
		_ = s.endUpload(ctx, target, begun.Doubted)
	}
	return schemas.Upload{}, err
}

// PutPart writes one part to the site.
func (s *Service) PutPart(ctx context.Context, target schemas.Target, uploadID string, number int, body schemas.Body) (part schemas.SentPart, err error) {
	err = s.reach(ctx, target, &body, func(at remote) error {
		part, err = at.PutPart(ctx, at.key, uploadID, number, body)
		return err
	})
	if err == nil {
		s.options.Live.Sent(target.Site, schemas.Amount{Bytes: body.Size})
		s.options.Live.Advance(target.Site, uploadID, body.Size)
	}
	return part, err
}

// CompleteUpload joins the parts into a version at the site.
func (s *Service) CompleteUpload(ctx context.Context, target schemas.Target, versionID, uploadID string, attributes schemas.Attributes, parts []schemas.SentPart) (id string, err error) {
	version, err := s.options.Metadata.Version(ctx, target.Bucket, target.Key, versionID)
	if err != nil {
		return "", classed(err)
	}
	err = s.reach(ctx, target, nil, func(at remote) error {
		id, err = at.CompleteUpload(ctx, at.key, uploadID, marksOf(version).On(attributes), parts)
		return err
	})
	if err != nil {
		return "", err
	}
	s.options.Live.Sent(target.Site, schemas.Amount{Count: 1})
	s.options.Live.End(target.Site, uploadID)
	recorded, _, err := s.options.Metadata.SiteUpload(ctx, target)
	if err != nil {
		return id, err
	}
	return id, s.endUpload(ctx, target, recorded.Doubted)
}

// doubted returns until when an upload may appear at the site that no record names, or zero.
func (s *Service) doubted(recorded metadata.SiteUpload) time.Time {
	if recorded.ID == "" && recorded.Version != "" {
		return s.options.Metadata.Now().Add(s.options.Policy.Recheck)
	}
	return recorded.Doubted
}

// endUpload records that the key's upload has ended. A doubt stays on record, and when its time has come, whatever
// the key has open at the site is aborted.
func (s *Service) endUpload(ctx context.Context, target schemas.Target, doubted time.Time) error {
	if doubted.IsZero() {
		return classed(s.options.Metadata.ForgetSiteUpload(ctx, target))
	}
	return classed(s.options.Metadata.SaveSiteUpload(ctx, target, metadata.SiteUpload{Doubted: doubted}, doubted))
}

// AbortUpload aborts the key's upload at the site, if it has one. If the site refuses, the upload
// stays on record, for a replay to resume or the sweeper to try again later.
func (s *Service) AbortUpload(ctx context.Context, target schemas.Target) error {
	store := s.options.Metadata
	recorded, found, err := store.SiteUpload(ctx, target)
	if err != nil || !found {
		return err
	}
	doubted := s.doubted(recorded)
	if recorded.ID == "" && !store.Now().Before(doubted) {
		doubted = time.Time{} // the listing will show all that can have landed
	}
	err = s.abort(ctx, target, recorded)
	switch {
	case err == nil:
		return s.endUpload(ctx, target, doubted)
	case schemas.ClassOf(err) == schemas.Refused:
		s.log(s.options.Log.Warn(), target).Err(err).Str("upload", recorded.ID).Msg("the site refused to abort an upload; it will be asked again")
		return classed(store.SaveSiteUpload(ctx, target, recorded, store.Now().Add(abortRetry)))
	default:
		return err
	}
}

// abort ends a recorded upload. If its id never reached us, all uploads of the key are aborted:
// at the site, that key is ours.
func (s *Service) abort(ctx context.Context, target schemas.Target, recorded metadata.SiteUpload) error {
	s.options.Live.End(target.Site, recorded.ID)
	return s.reach(ctx, target, nil, func(at remote) (err error) {
		ids := []string{recorded.ID}
		if recorded.ID == "" {
			if ids, err = at.Uploads(ctx, at.key); err != nil {
				return err
			}
		}
		for _, id := range ids {
			if err := at.AbortUpload(ctx, at.key, id); err != nil {
				return err
			}
		}
		return nil
	})
}
