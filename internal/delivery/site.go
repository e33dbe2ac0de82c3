package delivery

import (
	"context"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/replicas"
	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// remote is a key at a site, for a worker that has been admitted.
type remote struct {
	backend.Site
	key string
}

// reach runs requests against a site, unless it is paused or the worker is fenced, and notes what
// they show about its health. If they send a body, a failure of that says nothing about the site.
func (s *Service) reach(ctx context.Context, target schemas.Target, body *schemas.Body, requests func(remote) error) error {
	site, err := s.options.Sites.Find(target.Site)
	if err != nil {
		return err
	}
	if site.Peer != nil {
		return badRequest("the site %q is a peer, which takes whole versions by push", site.Name)
	}
	if target.StorageType != "" && !slices.Contains(strings.Split(target.StorageType, ","), site.Type) {
		return badRequest("the site %q has the type %s, not %.32q", site.Name, site.Type, target.StorageType)
	}
	if body != nil {
		body.ReadCloser = s.paced(ctx, target, body.ReadCloser)
		defer body.Close()
	}
	if err := s.options.Metadata.Admit(ctx, target); err != nil {
		return classed(err)
	}
	at := remote{Site: site.Backend, key: site.Key(target.Bucket, target.Key)}
	if strings.HasPrefix(at.key, backend.ReservedPrefix) {
		return badRequest("keys that begin with %s are reserved at a site, for the blobs of buckets that live there", backend.ReservedPrefix)
	}
	readError := func() error { return nil }
	if body != nil {
		readError = body.Watch()
	}
	err = requests(at)
	if cause := readError(); err != nil && cause != nil {
		return cause
	}
	if ctx.Err() == nil {
		s.health.Observe(site.Name, err)
	}
	return classed(err)
}

// Look returns what the site has current.
func (s *Service) Look(ctx context.Context, target schemas.Target) (holding schemas.Holding, err error) {
	err = s.reach(ctx, target, nil, func(at remote) error {
		holding, err = at.Current(ctx, at.key)
		return err
	})
	return holding, err
}

// Put writes a version to the site in one request.
func (s *Service) Put(ctx context.Context, target schemas.Target, versionID string, attributes schemas.Attributes, body schemas.Body) (id string, err error) {
	marks := replicas.MarksOf(attributes, body.Size)
	marks.Version = metadata.Stamp(versionID)
	err = s.reach(ctx, target, &body, func(at remote) error {
		id, err = at.Put(ctx, at.key, marks.On(attributes), body)
		return err
	})
	if err == nil {
		s.options.Live.Sent(target.Site, schemas.Amount{Count: 1, Bytes: body.Size})
	}
	return id, err
}

// Deliver sends a version in one request, and writes COMPLETED back.
func (s *Service) Deliver(ctx context.Context, target schemas.Target, work schemas.Work) (schemas.Delivery, error) {
	if work.Revision == "" {
		return schemas.Delivery{}, badRequest("a delivery needs the revision that GET metadata gave")
	}
	body, err := s.Read(ctx, target, work.VersionID, schemas.Span{Length: -1})
	if err != nil {
		return schemas.Delivery{}, err
	}
	defer body.Close()
	id, err := s.Put(ctx, target, work.VersionID, work.Attributes, body)
	if err != nil {
		return schemas.Delivery{}, err
	}
	delivery := schemas.Delivery{SiteVersionID: id}
	result := schemas.Result{VersionID: work.VersionID, Revision: work.Revision, Outcome: schemas.OutcomeCompleted, SiteVersionID: id}
	if receipt, err := s.WriteBack(ctx, target, result); err == nil {
		delivery.Receipt = &receipt
	}
	return delivery, nil
}

// Delete writes a delete marker to the site.
func (s *Service) Delete(ctx context.Context, target schemas.Target) (id string, err error) {
	err = s.reach(ctx, target, nil, func(at remote) error {
		id, err = at.Delete(ctx, at.key)
		return err
	})
	if err == nil {
		s.options.Live.Sent(target.Site, schemas.Amount{Count: 1})
	}
	return id, err
}

// SetTags replaces the tags of one of the site's versions.
func (s *Service) SetTags(ctx context.Context, target schemas.Target, siteVersionID string, tags []schemas.Pair) error {
	return s.reach(ctx, target, nil, func(at remote) error { return at.SetTags(ctx, at.key, siteVersionID, tags) })
}
