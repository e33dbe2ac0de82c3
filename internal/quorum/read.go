package quorum

import (
	"context"
	"errors"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// keyRows is the size of the first page of a key, which has room for a few tombstones.
const keyRows = 64

// Version is a version that a majority holds.
type Version struct {
	metadata.Version
	// Remote is nil, unless this peer lacks the bytes. The version's parts have no blobs then.
	Remote *Remote
}

// Read is metadata.Store.Version on a majority. It fails with an *UnavailableError if there is none.
func (g *Group) Read(ctx context.Context, key, id string) (Version, error) {
	return g.read(ctx, key, id, described)
}

// resolve returns the id behind what a client calls a version. Only this peer knows which is its "null".
func (g *Group) resolve(ctx context.Context, key, id string) (string, error) {
	if isID(id) {
		return id, nil
	}
	named, err := g.store.Version(ctx, g.bucket.Name, key, id)
	return string(named.ID), err
}

func (g *Group) read(ctx context.Context, key, id string, d depth) (Version, error) {
	missing := metadata.ErrNoKey
	if id != "" {
		missing = metadata.ErrNoVersion
	}
	id, err := g.resolve(ctx, key, id)
	if err != nil {
		return Version{}, err
	}
	for range maxStalls {
		f, ok, err := g.find(ctx, key, id, d)
		if err != nil {
			return Version{}, err
		}
		if !ok {
			return Version{}, missing
		}
		v := Version{Remote: f.remote}
		if f.remote == nil {
			v.Version, err = g.store.Version(ctx, g.bucket.Name, key, f.ID)
		} else {
			v.Version, err = g.peers.Described(g.bucket.Name, key, f.remote.fetched.Version)
		}
		// What has happened to it since may not be on a majority.
		if err == nil && string(v.Revision) == f.Revision || err != nil && !errors.Is(err, metadata.ErrNoVersion) {
			v.Latest = v.Latest || id == ""
			return v, err
		}
	}
	return Version{}, g.unavailable(errRestless)
}

func (g *Group) find(ctx context.Context, key, id string, d depth) (found, bool, error) {
	for w := (&walk{Group: g, depth: d, survey: surveyOfKey(key, id, keyRows)}); !w.done; {
		versions, err := w.next(ctx)
		if err != nil {
			return found{}, false, err
		}
		if len(versions) > 0 {
			return versions[0], true, nil
		}
	}
	return found{}, false, nil
}

// Objects is metadata.Store.Objects on a majority.
func (g *Group) Objects(ctx context.Context, r metadata.Range) ([]metadata.Version, error) {
	var objects []metadata.Version
	err := g.list(ctx, r, schemas.Survey{Current: true}, func(v metadata.Version) bool {
		if v.Latest = true; !v.DeleteMarker {
			objects = append(objects, v)
		}
		return len(objects) < r.Limit
	})
	return objects, err
}

// Versions is metadata.Store.Versions on a majority.
func (g *Group) Versions(ctx context.Context, r metadata.Range, before metadata.Stamp) ([]metadata.Version, error) {
	var survey schemas.Survey
	var latest schemas.Place
	// What is no id lies above all that are, and so passes over none.
	if _, ok := metadata.ParseStamp(string(before)); ok && r.From >= r.Prefix && r.From < endOf(r.Prefix) {
		// Whether the key's first version here is its latest depends on those above.
		current, _, err := g.find(ctx, r.From, "", listed)
		if err != nil {
			return nil, err
		}
		survey.Below, latest = string(before), schemas.Place{Key: r.From, ID: current.ID}
	}
	var versions []metadata.Version
	err := g.list(ctx, r, survey, func(v metadata.Version) bool {
		if v.Key != latest.Key {
			latest = schemas.Place{Key: v.Key, ID: string(v.ID)}
		}
		v.Latest = string(v.ID) == latest.ID
		versions = append(versions, v)
		return len(versions) < r.Limit
	})
	return versions, err
}

// endOf returns the lowest key above all that begin with a prefix. UTF-8 has no byte 0xff.
func endOf(prefix string) string { return prefix + "\xff" }

// list yields the versions of a range, until yield returns false.
func (g *Group) list(ctx context.Context, r metadata.Range, survey schemas.Survey, yield func(metadata.Version) bool) error {
	survey.From, survey.To, survey.Limit = []byte(max(r.From, r.Prefix)), []byte(endOf(r.Prefix)), min(r.Limit, schemas.MaxPeerEntries)
	for w := (&walk{Group: g, survey: survey}); !w.done; {
		versions, err := w.next(ctx)
		if err != nil {
			return err
		}
		for _, f := range versions {
			if !yield(g.versionOf(f.SurveyRow)) {
				return nil
			}
		}
	}
	return nil
}

func (g *Group) versionOf(row schemas.SurveyRow) metadata.Version {
	return metadata.Version{
		Bucket: g.bucket.Name, Key: row.Key, ID: metadata.Stamp(row.ID), Revision: metadata.Stamp(row.Revision),
		Null: row.Null, DeleteMarker: row.IsDeleteMarker, Size: row.Size, ETag: row.ETag, Modified: row.Modified,
	}
}
