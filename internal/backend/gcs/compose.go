package gcs

import (
	"context"
	"encoding/base64"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"
	"google.golang.org/api/storage/v1"

	"github.com/afterbeat/afterbeat/internal/checksum"
	"github.com/afterbeat/afterbeat/schemas"
)

// maxSources is the most objects that one request composes.
const maxSources = 32

// CompleteUpload implements backend.Site. It succeeds only once the temporary objects are gone, so
// that the caller keeps the upload on record until then. A repeat adds no version.
func (s *Site) CompleteUpload(ctx context.Context, key, uploadID string, attributes schemas.Attributes, parts []schemas.SentPart) (string, error) {
	object, err := newObject(key, attributes)
	if err != nil {
		return "", err
	}
	object.Metadata[uploadName] = uploadID
	versioned, err := s.prepare(ctx, key)
	if err != nil {
		return "", err
	}
	upload := folderOf(key, uploadID)
	current, err := s.live(ctx, key)
	if err == nil && (current == nil || current.Metadata[uploadName] != uploadID) {
		current, err = s.join(ctx, upload, parts, object, current)
	}
	if err == nil {
		err = s.end(ctx, upload)
	}
	if err != nil {
		return "", s.classify(err)
	}
	return versionID(current, versioned), nil
}

// join composes the parts into object, in place of current, which may be nil.
func (s *Site) join(ctx context.Context, upload folder, parts []schemas.SentPart, object, current *storage.Object) (*storage.Object, error) {
	sources, err := s.findParts(ctx, upload, parts)
	for round := 1; err == nil && len(sources) > maxSources; round++ {
		sources, err = s.joinRound(ctx, upload, round, sources)
	}
	if err != nil {
		return nil, err
	}
	// On this condition, only one lands of a request that was given up on and its repeat. 0 means no object.
	var replaces int64
	if current != nil {
		replaces = current.Generation
	}
	return s.compose(ctx, object, sources, &replaces)
}

func (s *Site) findParts(ctx context.Context, upload folder, parts []schemas.SentPart) ([]*storage.Object, error) {
	if len(parts) == 0 {
		return nil, schemas.Errorf(schemas.Refused, "InvalidRequest", "an upload needs at least one part")
	}
	stored, err := s.storedParts(ctx, upload)
	if err != nil {
		return nil, err
	}
	sources := make([]*storage.Object, len(parts))
	for i, part := range parts {
		sources[i] = stored[part.Number]
		if sources[i] == nil || sentPart(part.Number, sources[i]).ETag != part.ETag {
			return nil, schemas.Errorf(schemas.Missing, "InvalidPart", "bucket %q does not have part %d as it was sent", s.bucket, part.Number)
		}
	}
	return sources, nil
}

// joinRound composes each run of maxSources into a temporary object. Two rounds are enough for maxParts.
func (s *Site) joinRound(ctx context.Context, upload folder, round int, sources []*storage.Object) ([]*storage.Object, error) {
	runs := slices.Collect(slices.Chunk(sources, maxSources))
	joined := make([]*storage.Object, len(runs))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelism)
	for i, run := range runs {
		group.Go(func() (err error) {
			joined[i], err = s.compose(ctx, &storage.Object{Name: fmt.Sprintf("%sjoin-%d-%d", upload, round, i)}, run, nil)
			return err
		})
	}
	return joined, group.Wait()
}

// compose has the service check the result against the CRC32C that the sources add up to.
func (s *Site) compose(ctx context.Context, object *storage.Object, sources []*storage.Object, replaces *int64) (*storage.Object, error) {
	request := &storage.ComposeRequest{Destination: object}
	sums := make([]checksum.Part, len(sources))
	for i, source := range sources {
		sum, err := s.crcOf(ctx, source)
		if err != nil {
			return nil, s.explainSources(ctx, err)
		}
		sums[i] = checksum.Part{Sum: sum, Size: int64(source.Size)}
		request.SourceObjects = append(request.SourceObjects, &storage.ComposeRequestSourceObjects{Name: source.Name, Generation: source.Generation})
	}
	object.Crc32c = base64.StdEncoding.EncodeToString(checksum.CRC32C.Combine(sums))
	call := s.objects.Compose(s.bucket, object.Name, request)
	if replaces != nil {
		call.IfGenerationMatch(*replaces)
	}
	stored, err := described(call.Context(ctx).Do())
	if err != nil {
		return nil, s.explainSources(ctx, err)
	}
	return stored, s.confirm(ctx, stored, "CRC32C", stored.Crc32c, object.Crc32c)
}

// crcOf asks for the object if its listing had no checksum, as under a KMS key.
func (s *Site) crcOf(ctx context.Context, object *storage.Object) (sum []byte, err error) {
	if object.Crc32c == "" {
		if object, err = described(s.objects.Get(s.bucket, object.Name).Generation(object.Generation).Context(ctx).Do()); err != nil {
			return nil, err
		}
	}
	sum, err = base64.StdEncoding.DecodeString(object.Crc32c)
	if err != nil || len(sum) != checksum.CRC32C.Size() {
		return nil, unexpected("a part has no CRC32C")
	}
	return sum, nil
}

// explainSources tells a part that has gone from a bucket that has.
func (s *Site) explainSources(ctx context.Context, err error) error {
	if !isNotFound(err) {
		return err
	}
	if err := s.Probe(ctx); err != nil {
		return err
	}
	return schemas.Errorf(schemas.Missing, "InvalidPart", "a part has gone from bucket %q", s.bucket)
}
