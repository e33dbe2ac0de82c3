package s3

import (
	"cmp"
	"context"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/internal/backend/ranged"
	"github.com/afterbeat/afterbeat/schemas"
)

// Describe implements backend.Catalog. It also describes an archived object, which Open refuses.
func (s *Site) Describe(ctx context.Context, key, versionID string) (backend.Description, error) {
	response, query, err := s.find(ctx, key, versionID, func(query url.Values) (*http.Response, error) { return s.head(ctx, key, query) })
	if err != nil {
		return backend.Description{}, s.classifyVersion(err)
	}
	defer response.Body.Close()
	description, err := s.description(ctx, key, query, response)
	return description, s.classifyVersion(err)
}

// description completes the reply to a HEAD with the tags.
func (s *Site) description(ctx context.Context, key string, query url.Values, response *http.Response) (_ backend.Description, err error) {
	if response.Header.Get("Etag") == "" || response.ContentLength < 0 {
		return backend.Description{}, &notS3{lacks: "ETag or size"}
	}
	attributes := attributesOf(response.Header)
	if count := response.Header.Get("X-Amz-Tagging-Count"); count != "" && count != "0" {
		if attributes.Tags, err = s.tags(ctx, key, query); err != nil {
			return backend.Description{}, err
		}
	}
	return backend.Description{Size: response.ContentLength, MD5: hex.EncodeToString(replyDigest(response.Header)), Attributes: backend.Sorted(attributes)}, nil
}

// Open implements backend.Catalog.
func (s *Site) Open(ctx context.Context, key, versionID string, span schemas.Span) (io.ReadCloser, error) {
	if err := ranged.Check(span); err != nil {
		return nil, err
	}
	if span.Length == 0 {
		return http.NoBody, nil
	}
	response, _, err := s.find(ctx, key, versionID, func(query url.Values) (*http.Response, error) { return s.get(ctx, key, query, span) })
	if hasCode(err, "InvalidRange") {
		return http.NoBody, nil
	}
	if err != nil {
		return nil, s.classifyVersion(err)
	}
	return streamOf(response, span, func(err error) error { return s.classify(err) })
}

func streamOf(response *http.Response, span schemas.Span, fault func(error) error) (io.ReadCloser, error) {
	reply := ranged.Reply{Body: response.Body, ContentRange: response.Header.Get("Content-Range"), ContentLength: response.ContentLength}
	if reply.ContentRange == "" && (response.StatusCode != http.StatusOK || response.Header.Get("Etag") == "") {
		response.Body.Close()
		return nil, fault(&notS3{lacks: "range of the object"})
	}
	return ranged.Stream(span, reply, fault)
}

// find sends a request about a version, and returns the reply with the query that reached it.
//
// The version without an id is first sought as the current one. That is nearly always right, and needs
// neither a store that knows of versions nor the permission to read one.
func (s *Site) find(ctx context.Context, key, versionID string, send func(url.Values) (*http.Response, error)) (*http.Response, url.Values, error) {
	var asCurrent error
	if versionID == "" {
		response, err := send(nil)
		switch {
		case err == nil && isVersion(response, ""):
			return response, nil, nil
		case err == nil:
			response.Body.Close()
		case !hasCode(err, "NoSuchKey", "InvalidRange", "InvalidObjectState", "AccessDenied"):
			return nil, nil, err
		}
		asCurrent = err
	}
	query := url.Values{"versionId": {cmp.Or(versionID, nullVersion)}}
	response, err := send(query)
	switch {
	case err == nil && !isVersion(response, versionID):
		response.Body.Close()
		return nil, nil, schemas.Errorf(schemas.Unavailable, "UnexpectedReply", "the site answered with another version than the one that was asked for")
	case versionID == "" && hasCode(err, "AccessDenied", "NotImplemented", "InvalidArgument", "InvalidRequest"):
		return nil, nil, s.explainNull(ctx, key, asCurrent, err)
	}
	return response, query, err
}

// isVersion gives the benefit of the doubt to a reply that names no version.
func isVersion(response *http.Response, versionID string) bool {
	id := response.Header.Get("X-Amz-Version-Id")
	return id == "" || plainVersion(&id) == versionID
}

// explainNull picks the failure that concerns the null version, when it cannot be asked for by name.
func (s *Site) explainNull(ctx context.Context, key string, asCurrent, byName error) error {
	history, err := s.History(ctx, key)
	if err != nil {
		return err
	}
	switch slices.IndexFunc(history.Versions, func(v backend.Listed) bool { return v.ID == "" && !v.DeleteMarker }) {
	case -1:
		return schemas.Errorf(schemas.Missing, "NoSuchVersion", "bucket %q has no version without an id under this key", s.options.Bucket)
	case 0:
		if asCurrent == nil || hasCode(asCurrent, "NoSuchKey") {
			return errWrittenMeanwhile()
		}
		return asCurrent
	default:
		return byName
	}
}

func errWrittenMeanwhile() error {
	return schemas.Errorf(schemas.Unavailable, "OperationAborted", "the key was written while it was being looked up")
}

// classifyVersion is classify for a request about one version, which a delete marker does not satisfy.
func (s *Site) classifyVersion(err error) error {
	if rejected, ok := errors.AsType[*rejection](err); ok && rejected.isDeleteMarker() {
		return s.classify(err, "NoSuchKey", "MethodNotAllowed")
	}
	return s.classify(err, "NoSuchKey", "NoSuchVersion")
}

// head follows a refusal with a GET, whose reply has a body to say why.
func (s *Site) head(ctx context.Context, key string, query url.Values) (*http.Response, error) {
	response, err := s.read(ctx, http.MethodHead, key, query, http.Header{})
	rejected, ok := errors.AsType[*rejection](err)
	if !ok || (rejected.status != http.StatusNotFound && classOf(rejected.status, "") != schemas.Refused) {
		return response, err
	}
	if response, err = s.get(ctx, key, query, schemas.Span{Length: 1}); err == nil {
		response.Body.Close()
	} else if !hasCode(err, "InvalidRange") {
		return nil, err
	}
	if rejected.status == http.StatusNotFound {
		return nil, errWrittenMeanwhile()
	}
	return nil, rejected
}

func (s *Site) get(ctx context.Context, key string, query url.Values, span schemas.Span) (*http.Response, error) {
	return s.read(ctx, http.MethodGet, key, query, http.Header{"Range": {ranged.Header(span)}})
}

// read returns a reply of success, whose body is yet to be read.
func (s *Site) read(ctx context.Context, method, key string, query url.Values, header http.Header) (*http.Response, error) {
	request, err := s.signed(ctx, method, key, query, header, 0)
	if err != nil {
		return nil, err
	}
	response, err := s.transport.open(request)
	if err == nil && response.StatusCode/100 != 2 {
		return nil, settle(method, response)
	}
	return response, err
}

func (s *Site) tags(ctx context.Context, key string, version url.Values) ([]schemas.Pair, error) {
	response, err := s.read(ctx, http.MethodGet, key, url.Values{"tagging": {""}, "versionId": version["versionId"]}, http.Header{})
	if err != nil {
		return nil, err
	}
	body, err := readReply(response)
	if err != nil {
		return nil, err
	}
	var document struct {
		XMLName xml.Name                      `xml:"Tagging"`
		Tags    []struct{ Key, Value string } `xml:"TagSet>Tag"`
	}
	if xml.Unmarshal(body, &document) != nil {
		return nil, &notS3{lacks: "readable tags"}
	}
	var tags []schemas.Pair
	for _, tag := range document.Tags {
		tags = append(tags, schemas.Pair{Name: tag.Key, Value: tag.Value})
	}
	return tags, nil
}
