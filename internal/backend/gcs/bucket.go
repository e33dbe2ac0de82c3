package gcs

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/schemas"
)

// versioningLife is how long the bucket's setting is believed.
const versioningLife = time.Minute

// versioning is the bucket's setting at one moment.
type versioning struct {
	enabled bool
	asked   time.Time
}

// keepsVersions is asked before a write, so that its failure cannot hide a write that landed.
//
// Credentials that may not ask get false, the safe answer: such a site is never sent a version older
// than the one that it holds.
func (s *Site) keepsVersions(ctx context.Context) (bool, error) {
	if known := s.versioning.Load(); known != nil && time.Since(known.asked) < versioningLife {
		return known.enabled, nil
	}
	answer := versioning{asked: time.Now()}
	bucket, err := s.buckets.Get(s.bucket).Context(ctx).Do()
	switch {
	case hasStatus(err, http.StatusForbidden) && s.describe(err).Class == schemas.Refused:
	case err != nil:
		return false, err
	case bucket == nil || bucket.Name == "":
		return false, unexpected("the reply describes no bucket")
	default:
		answer.enabled = bucket.Versioning != nil && bucket.Versioning.Enabled
	}
	s.versioning.Store(&answer)
	return answer.enabled, nil
}

// versionID hides the generation that an object has even in a bucket that keeps no versions.
func versionID(object *storage.Object, versioned bool) string {
	if !versioned {
		return ""
	}
	return strconv.FormatInt(object.Generation, 10)
}

// described passes on a call's result, unless it is a success that describes no object.
func described(object *storage.Object, err error) (*storage.Object, error) {
	if err == nil && (object == nil || object.Generation <= 0) {
		return nil, unexpected("the reply describes no object")
	}
	return object, err
}

// live returns the live generation of an object, or nil if the bucket is there and has none.
func (s *Site) live(ctx context.Context, name string) (*storage.Object, error) {
	object, err := described(s.objects.Get(s.bucket, name).Context(ctx).Do())
	if hasStatus(err, http.StatusNotFound) {
		return nil, s.confirmAbsent(ctx, name)
	}
	return object, err
}

// confirmAbsent checks a 404, which a missing object, a missing bucket and a lost proxy all give.
// Listings are strongly consistent, and a name sorts before all others that begin with it.
func (s *Site) confirmAbsent(ctx context.Context, name string) error {
	page, err := s.page(ctx, s.objects.List(s.bucket).Prefix(name).MaxResults(1))
	if err == nil && len(page.Items) > 0 && page.Items[0].Name == name {
		return unexpected("the object was not found, and yet it is listed")
	}
	return err
}

func (s *Site) page(ctx context.Context, call *storage.ObjectsListCall) (*storage.Objects, error) {
	page, err := call.Context(ctx).Do()
	if err != nil {
		return nil, err
	}
	if page == nil || page.Kind != "storage#objects" {
		return nil, unexpected("the reply is not a listing")
	}
	for _, object := range page.Items {
		if _, err := described(object, nil); err != nil {
			return nil, err
		}
	}
	return page, nil
}

// list returns the objects under a prefix that holds one blob or the uploads of one key. With
// noncurrent it has every generation.
func (s *Site) list(ctx context.Context, prefix string, noncurrent bool) ([]*storage.Object, error) {
	call := s.objects.List(s.bucket).Prefix(prefix).Versions(noncurrent).Fields("kind,nextPageToken,items(name,generation,size,crc32c)")
	var objects []*storage.Object
	for token := ""; ; {
		page, err := s.page(ctx, call)
		if err != nil {
			return nil, err
		}
		objects = append(objects, page.Items...)
		switch page.NextPageToken {
		case "":
			return objects, nil
		case token:
			return nil, unexpected("the listing does not advance")
		}
		token = page.NextPageToken
		call.PageToken(token)
	}
}

// destroy deletes one generation, which has just been listed or written. A delete that names none
// would leave the bytes in a versioned bucket.
func (s *Site) destroy(ctx context.Context, object *storage.Object) error {
	err := s.objects.Delete(s.bucket, object.Name).Generation(object.Generation).Context(ctx).Do()
	if isNotFound(err) {
		return nil
	}
	return err
}
