package sim

import (
	"bytes"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// site is a bucket that holds replicas, with or without versioning. It remembers all that has ever arrived.
type site struct {
	name      string
	versioned bool
	keys      map[string]*siteKey
	uploads   map[string]*siteUpload
	lastID    int

	downUntil, refusesUntil time.Time
}

type siteKey struct {
	// arrivals are oldest first. Without versioning, all but the last are gone.
	arrivals []*arrival
	// strayed means that a request has landed which its sender could not count on, and refused that one was denied.
	strayed, refused bool
	// denied means that the latest was. unchecked means that this has ended a recheck after a request had strayed.
	denied, unchecked bool
	// awaited counts the requests that change it, and whose senders wait.
	awaited int
}

// arrival is an object or a delete at a site.
type arrival struct {
	// id is empty without versioning, and source is the version that it was sent for.
	id, source string
	marker     bool
	content    content
	md5        string
	attributes schemas.Attributes
	at         time.Time
	// tagged has when each revision of its tags first came.
	tagged map[int]time.Time
}

type siteUpload struct {
	key        string
	attributes schemas.Attributes
	parts      map[int][]byte
}

func newSite(name string, versioned bool) *site {
	return &site{name: name, versioned: versioned, keys: map[string]*siteKey{}, uploads: map[string]*siteUpload{}}
}

func (s *site) key(key string) *siteKey {
	if s.keys[key] == nil {
		s.keys[key] = &siteKey{}
	}
	return s.keys[key]
}

// held returns what the site has under a key, oldest first.
func (s *site) held(key string) []*arrival {
	all := s.key(key).arrivals
	switch {
	case s.versioned || len(all) == 0:
		return all
	case all[len(all)-1].marker:
		return nil
	default:
		return all[len(all)-1:]
	}
}

// shown returns the object that a GET there would give, or nil.
func (s *site) shown(key string) *arrival {
	if held := s.held(key); len(held) > 0 && !held[len(held)-1].marker {
		return held[len(held)-1]
	}
	return nil
}

func (s *site) find(key, id string) (*arrival, error) {
	for _, a := range slices.Backward(s.held(key)) {
		if !a.marker && a.id == id {
			return a, nil
		}
	}
	return nil, missing("NoSuchVersion")
}

func missing(code string) error {
	return schemas.Errorf(schemas.Missing, code, "the site does not have it")
}

func (a *arrival) setTags(tags []schemas.Pair) {
	if a.attributes.Tags = slices.Clone(tags); a.tagged[revisionOf(tags)].IsZero() {
		a.tagged[revisionOf(tags)] = time.Now()
	}
}

// siteLink is a gateway's backend.Site and backend.Catalog for a site.
type siteLink struct {
	*site
	from *process
}

// ask sends a request about a key. answer runs if the site is up and willing.
func ask[T any](ctx context.Context, l siteLink, verb, key string, durable bool, answer func() (T, error)) (T, error) {
	if w := l.from.world; durable {
		w.locked(func() { l.key(key).awaited++ })
		defer w.locked(func() { l.key(key).awaited-- })
	}
	return request[T]{name: verb + " at " + l.name + " " + key, durable: durable, land: func(stray bool) (none T, _ error) {
		switch k := l.key(key); {
		case time.Now().Before(l.downUntil):
			return none, unavailable(l.name + " is down")
		case time.Now().Before(l.refusesUntil):
			k.refused, k.denied = true, true
			return none, schemas.Errorf(schemas.Refused, "AccessDenied", "%s refuses", l.name)
		default:
			k.strayed, k.denied = k.strayed || stray && durable, false
			return answer()
		}
	}}.send(ctx, l.from)
}

func (l siteLink) arrive(key string, a *arrival) string {
	w, k := l.from.world, l.key(key)
	if l.versioned {
		l.lastID++
		a.id = fmt.Sprint("s", l.lastID)
	}
	a.at, a.tagged = time.Now(), map[int]time.Time{}
	a.attributes.Metadata = slices.Clone(a.attributes.Metadata)
	a.setTags(a.attributes.Tags)
	for _, item := range a.attributes.Metadata {
		if item.Name == schemas.MetaReplicaVersion {
			a.source = item.Value
		}
	}
	w.trace.detail("%s gets %s of %s as %q, marker %t, tags %d", l.name, short(a.source), key, a.id, a.marker, revisionOf(a.attributes.Tags))
	// A look cannot see a request that is still under way, and a site may refuse the look.
	if n := len(k.arrivals); l.versioned && n > 0 && k.arrivals[n-1].source == a.source && !k.strayed && !k.refused {
		w.breaks(noDuplicates, "%s got %s of %s twice in a row", l.name, short(a.source), key)
	}
	k.arrivals = append(k.arrivals, a)
	return a.id
}

// receive reads a body and checks it as a site does.
func (l siteLink) receive(body schemas.Body) ([]byte, error) {
	bodies := l.from.world.bench.bodies
	data, err := bodies.receive(body, body.Size)
	if err != nil {
		return nil, unavailable(err.Error())
	}
	if !bytes.Equal(bodies.digest(data), body.MD5) {
		return nil, schemas.Errorf(schemas.Refused, "BadDigest", "the body does not have its MD5")
	}
	return data, nil
}

func (l siteLink) Current(ctx context.Context, key string) (schemas.Holding, error) {
	return ask(ctx, l, "look", key, false, func() (schemas.Holding, error) {
		// A worker that was admitted just before it was fenced has a request under way, which its successor cannot see.
		k := l.key(key)
		k.strayed = k.strayed || k.awaited > 0
		held := l.held(key)
		if len(held) == 0 {
			return schemas.Holding{}, nil
		}
		a := held[len(held)-1]
		if a.marker {
			return schemas.Holding{IsDeleteMarker: true, SiteVersionID: a.id}, nil
		}
		return schemas.Holding{Exists: true, SiteVersionID: a.id, SourceVersionID: a.source, Size: a.content.size(), MD5: a.md5}, nil
	})
}

func (l siteLink) Put(ctx context.Context, key string, attributes schemas.Attributes, body schemas.Body) (string, error) {
	data, err := l.receive(body)
	if err != nil {
		return "", err
	}
	return ask(ctx, l, "put", key, true, func() (string, error) {
		return l.arrive(key, &arrival{content: content{data}, md5: hex.EncodeToString(body.MD5), attributes: attributes}), nil
	})
}

func (l siteLink) Delete(ctx context.Context, key string) (string, error) {
	source, _ := ctx.Value(inHandKey{}).(string)
	return ask(ctx, l, "delete", key, true, func() (string, error) { return l.arrive(key, &arrival{marker: true, source: source}), nil })
}

func (l siteLink) SetTags(ctx context.Context, key, id string, tags []schemas.Pair) error {
	return only(ask(ctx, l, "tag", key, true, func() (nothing, error) {
		a, err := l.find(key, id)
		if err == nil {
			l.from.world.trace.detail("%s gets tags %d for %s of %s", l.name, revisionOf(tags), short(a.source), key)
			a.setTags(tags)
			// Without versioning, a late request can replace the version between the look and its tags. They were still sent.
			for _, meant := range l.key(key).arrivals {
				if !l.versioned && l.key(key).strayed && meant.source == ctx.Value(inHandKey{}) {
					meant.setTags(tags)
				}
			}
		}
		return nothing{}, err
	}))
}

func (l siteLink) BeginUpload(ctx context.Context, key string, attributes schemas.Attributes) (string, error) {
	return ask(ctx, l, "begin", key, true, func() (string, error) {
		l.lastID++
		id := fmt.Sprint("u", l.lastID)
		l.uploads[id] = &siteUpload{key: key, attributes: attributes, parts: map[int][]byte{}}
		l.from.world.trace.detail("%s begins the upload %s of %s", l.name, id, key)
		return id, nil
	})
}

func (l siteLink) sentPart(number int, data []byte) schemas.SentPart {
	return schemas.SentPart{Number: number, Size: int64(len(data)), ETag: hex.EncodeToString(l.from.world.bench.bodies.digest(data))}
}

func (l siteLink) PutPart(ctx context.Context, key, id string, number int, body schemas.Body) (schemas.SentPart, error) {
	data, err := l.receive(body)
	if err != nil {
		return schemas.SentPart{}, err
	}
	return ask(ctx, l, partName("part", number), key, true, func() (schemas.SentPart, error) {
		if l.uploads[id] == nil {
			return schemas.SentPart{}, missing("NoSuchUpload")
		}
		l.uploads[id].parts[number] = data
		return l.sentPart(number, data), nil
	})
}

func (l siteLink) Parts(ctx context.Context, key, id string) ([]schemas.SentPart, error) {
	return ask(ctx, l, "parts", key, false, func() (parts []schemas.SentPart, _ error) {
		upload := l.uploads[id]
		if upload == nil {
			return nil, missing("NoSuchUpload")
		}
		for _, number := range slices.Sorted(maps.Keys(upload.parts)) {
			parts = append(parts, l.sentPart(number, upload.parts[number]))
		}
		return parts, nil
	})
}

func (l siteLink) CompleteUpload(ctx context.Context, key, id string, _ schemas.Attributes, parts []schemas.SentPart) (string, error) {
	return ask(ctx, l, "complete", key, true, func() (string, error) {
		upload := l.uploads[id]
		if upload == nil {
			return "", missing("NoSuchUpload")
		}
		a := &arrival{attributes: upload.attributes}
		for _, part := range parts {
			data, found := upload.parts[part.Number]
			if !found || l.sentPart(part.Number, data) != part {
				return "", missing("InvalidPart")
			}
			a.content = append(a.content, data)
		}
		delete(l.uploads, id)
		return l.arrive(key, a), nil
	})
}

func (l siteLink) AbortUpload(ctx context.Context, key, id string) error {
	return only(ask(ctx, l, "abort", key, true, func() (nothing, error) {
		l.from.world.trace.detail("%s aborts the upload %s of %s", l.name, id, key)
		delete(l.uploads, id)
		return nothing{}, nil
	}))
}

func (l siteLink) Uploads(ctx context.Context, key string) ([]string, error) {
	return ask(ctx, l, "uploads", key, false, func() ([]string, error) {
		return slices.DeleteFunc(slices.Sorted(maps.Keys(l.uploads)), func(id string) bool { return l.uploads[id].key != key }), nil
	})
}

func (siteLink) Sorts(string) bool { return true }

func (s *site) history(key string) backend.History {
	history := backend.History{Key: key}
	for _, a := range slices.Backward(s.held(key)) {
		history.Versions = append(history.Versions, backend.Listed{ID: a.id, DeleteMarker: a.marker, Arrived: a.at, Size: a.content.size(), MD5: a.md5})
	}
	return history
}

func (l siteLink) List(ctx context.Context, prefix, resume string) iter.Seq2[[]backend.History, error] {
	return func(yield func([]backend.History, error) bool) {
		yield(ask(ctx, l, "list", prefix, false, func() (page []backend.History, _ error) {
			for _, key := range slices.Sorted(maps.Keys(l.keys)) {
				if history := l.history(key); strings.HasPrefix(key, prefix) && key > resume && len(history.Versions) > 0 {
					history.Resume = key
					page = append(page, history)
				}
			}
			return page, nil
		}))
	}
}

func (l siteLink) History(ctx context.Context, key string) (backend.History, error) {
	return ask(ctx, l, "history", key, false, func() (backend.History, error) { return l.history(key), nil })
}

func (l siteLink) Describe(ctx context.Context, key, id string) (backend.Description, error) {
	return ask(ctx, l, "describe", key, false, func() (backend.Description, error) {
		a, err := l.find(key, id)
		if err != nil {
			return backend.Description{}, err
		}
		attributes := schemas.Attributes{Metadata: slices.Clone(a.attributes.Metadata), Tags: slices.Clone(a.attributes.Tags)}
		return backend.Description{Size: a.content.size(), MD5: a.md5, Attributes: backend.Sorted(attributes)}, nil
	})
}

// Open takes no time, for the reason that homeLink.Read gives.
func (l siteLink) Open(_ context.Context, key, id string, span schemas.Span) (io.ReadCloser, error) {
	w := l.from.world
	w.mu.Lock()
	defer w.mu.Unlock()
	if l.from.dead() || time.Now().Before(l.downUntil) {
		return nil, unavailable("no answer")
	}
	a, err := l.find(key, id)
	if err != nil {
		return nil, err
	}
	return a.content.open(span), nil
}
