package gcs

import (
	"context"
	"net/http"

	"github.com/afterbeat/afterbeat/schemas"
)

// Current implements backend.Site. It never reports a delete marker: a deleted key holds nothing.
func (s *Site) Current(ctx context.Context, key string) (schemas.Holding, error) {
	versioned, err := s.prepare(ctx, key)
	if err != nil {
		return schemas.Holding{}, err
	}
	object, err := s.live(ctx, key)
	if object == nil {
		return schemas.Holding{}, s.classify(err)
	}
	digest, err := digestOf(object)
	if err != nil {
		return schemas.Holding{}, s.classify(err)
	}
	return schemas.Holding{
		Exists:          true,
		SiteVersionID:   versionID(object, versioned),
		SourceVersionID: object.Metadata[schemas.MetaReplicaVersion],
		Size:            int64(object.Size),
		MD5:             digest,
	}, nil
}

// prepare checks a key, and says whether the bucket keeps versions.
func (s *Site) prepare(ctx context.Context, key string) (versioned bool, err error) {
	if err := checkKey(key); err != nil {
		return false, err
	}
	versioned, err = s.keepsVersions(ctx)
	return versioned, s.classify(err)
}

// Put implements backend.Site.
func (s *Site) Put(ctx context.Context, key string, attributes schemas.Attributes, body schemas.Body) (string, error) {
	object, err := newObject(key, attributes)
	if err != nil {
		return "", err
	}
	versioned, err := s.prepare(ctx, key)
	if err != nil {
		return "", err
	}
	stored, err := s.send(ctx, object, body)
	if err != nil {
		return "", s.classify(err)
	}
	return versionID(stored, versioned), nil
}

// Delete implements backend.Site. In a versioned bucket the live generation becomes noncurrent. There is no
// marker, and so no id. A repeat changes nothing.
func (s *Site) Delete(ctx context.Context, key string) (string, error) {
	if _, err := s.prepare(ctx, key); err != nil {
		return "", err
	}
	err := s.objects.Delete(s.bucket, key).Context(ctx).Do()
	if hasStatus(err, http.StatusNotFound) {
		err = s.confirmAbsent(ctx, key)
	}
	return "", s.classify(err)
}

// SetTags implements backend.Site.
func (s *Site) SetTags(ctx context.Context, key, id string, tags []schemas.Pair) error {
	object, err := s.find(ctx, key, id)
	if err != nil {
		return s.classify(err)
	}
	patch := s.objects.Patch(s.bucket, key, tagPatch(object, tags)).Generation(object.Generation)
	if object.Metageneration > 0 {
		// A tag that was added since the read would otherwise stay.
		patch.IfMetagenerationMatch(object.Metageneration)
	}
	_, err = described(patch.Context(ctx).Do())
	return s.classify(s.explainVersion(ctx, err))
}
