package delivery_test

import (
	"bytes"
	"context"
	"crypto/md5"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/afterbeat/afterbeat/schemas"
)

// fault is what happens to one request.
type fault int

const (
	none     fault = iota
	down           // it never arrives
	refuse         // it is denied
	lostBack       // it is applied, and the reply is lost
	late           // it times out, and is applied when landLate is called
)

type siteVersion struct {
	id         string
	marker     bool
	body       []byte
	attributes schemas.Attributes
}

func (v siteVersion) source() string {
	for _, item := range v.attributes.Metadata {
		if item.Name == schemas.MetaReplicaVersion {
			return item.Value
		}
	}
	return ""
}

type siteUpload struct {
	attributes schemas.Attributes
	parts      map[int][]byte
}

// faultySite is a site of one key, for faults that a real one cannot be made to show on demand.
type faultySite struct {
	versioned bool
	// ceph adds no marker on top of another, and drops the tags that an upload begins with.
	ceph bool
	// next is asked before each request. It may also change the source while the request is under way.
	next func(request string) fault

	mu       sync.Mutex
	versions []siteVersion // oldest first
	uploads  map[string]*siteUpload
	delayed  []func()
	ids      int
	requests []string
}

func (s *faultySite) do(request string, apply func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests = append(s.requests, request)
	outcome := none
	if s.next != nil {
		outcome = s.next(request)
	}
	switch outcome {
	case none:
		return apply()
	case refuse:
		return schemas.Errorf(schemas.Refused, "AccessDenied", "denied")
	case lostBack:
		_ = apply()
	case late:
		s.delayed = append(s.delayed, func() { _ = apply() })
	case down:
	}
	return schemas.Errorf(schemas.Unavailable, "Timeout", "no answer")
}

func (s *faultySite) landLate() {
	for _, apply := range s.delayed {
		apply()
	}
	s.delayed = nil
}

func (s *faultySite) current() (siteVersion, bool) {
	if len(s.versions) == 0 {
		return siteVersion{}, false
	}
	return s.versions[len(s.versions)-1], true
}

func (s *faultySite) newID() string {
	s.ids++
	return fmt.Sprintf("site-%d", s.ids)
}

func (s *faultySite) add(v siteVersion) string {
	if s.versioned {
		v.id = s.newID()
	} else if s.versions = nil; v.marker {
		return ""
	}
	s.versions = append(s.versions, v)
	return v.id
}

func missing() error { return schemas.Errorf(schemas.Missing, "NotFound", "not there") }

func receive(body schemas.Body) ([]byte, error) {
	data, err := io.ReadAll(body)
	if err != nil {
		return nil, schemas.Errorf(schemas.Unavailable, "IncompleteBody", "the body broke off")
	}
	if sum := md5.Sum(data); !bytes.Equal(sum[:], body.MD5) || int64(len(data)) != body.Size {
		return nil, schemas.Errorf(schemas.Refused, "BadDigest", "the body does not match")
	}
	return data, nil
}

func (s *faultySite) Current(context.Context, string) (holding schemas.Holding, err error) {
	err = s.do("look", func() error {
		if v, ok := s.current(); ok {
			holding = schemas.Holding{
				Exists: !v.marker, IsDeleteMarker: v.marker, SiteVersionID: v.id, SourceVersionID: v.source(),
				Size: int64(len(v.body)), MD5: fmt.Sprintf("%x", md5.Sum(v.body)),
			}
		}
		return nil
	})
	return holding, err
}

func (s *faultySite) Put(_ context.Context, _ string, attributes schemas.Attributes, body schemas.Body) (id string, err error) {
	data, err := receive(body)
	if err != nil {
		return "", err
	}
	err = s.do("put", func() error {
		id = s.add(siteVersion{body: data, attributes: attributes})
		return nil
	})
	return id, err
}

func (s *faultySite) Delete(context.Context, string) (id string, err error) {
	err = s.do("delete", func() error {
		if current, _ := s.current(); !s.ceph || !current.marker {
			id = s.add(siteVersion{marker: true})
		}
		return nil
	})
	return id, err
}

func (s *faultySite) SetTags(_ context.Context, _, id string, tags []schemas.Pair) error {
	return s.do("tags", func() error {
		at := slices.IndexFunc(s.versions, func(v siteVersion) bool { return v.id == id })
		if at < 0 {
			return missing()
		}
		s.versions[at].attributes.Tags = tags
		return nil
	})
}

func (s *faultySite) BeginUpload(_ context.Context, _ string, attributes schemas.Attributes) (id string, err error) {
	err = s.do("begin", func() error {
		if s.ceph {
			attributes.Tags = nil
		}
		id = s.newID()
		s.uploads[id] = &siteUpload{attributes: attributes, parts: map[int][]byte{}}
		return nil
	})
	return id, err
}

func (s *faultySite) withUpload(request, id string, apply func(*siteUpload)) error {
	return s.do(request, func() error {
		if s.uploads[id] == nil {
			return missing()
		}
		apply(s.uploads[id])
		return nil
	})
}

func (s *faultySite) PutPart(_ context.Context, _, id string, number int, body schemas.Body) (schemas.SentPart, error) {
	data, err := receive(body)
	if err != nil {
		return schemas.SentPart{}, err
	}
	return schemas.SentPart{Number: number, Size: body.Size}, s.withUpload(fmt.Sprint("part ", number), id, func(u *siteUpload) { u.parts[number] = data })
}

func (s *faultySite) Parts(_ context.Context, _, id string) (parts []schemas.SentPart, err error) {
	err = s.withUpload("parts", id, func(u *siteUpload) {
		for _, number := range slices.Sorted(maps.Keys(u.parts)) {
			parts = append(parts, schemas.SentPart{Number: number, Size: int64(len(u.parts[number]))})
		}
	})
	return parts, err
}

func (s *faultySite) CompleteUpload(_ context.Context, _, id string, _ schemas.Attributes, parts []schemas.SentPart) (versionID string, err error) {
	err = s.withUpload("complete", id, func(u *siteUpload) {
		var body []byte
		for _, part := range parts {
			body = append(body, u.parts[part.Number]...)
		}
		delete(s.uploads, id)
		versionID = s.add(siteVersion{body: body, attributes: u.attributes})
	})
	return versionID, err
}

func (s *faultySite) AbortUpload(_ context.Context, _, id string) error {
	return s.do("abort", func() error {
		delete(s.uploads, id)
		return nil
	})
}

func (s *faultySite) Uploads(context.Context, string) (ids []string, err error) {
	err = s.do("uploads", func() error {
		ids = slices.Collect(maps.Keys(s.uploads))
		return nil
	})
	return ids, err
}
