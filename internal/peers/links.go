package peers

import (
	"context"
	"slices"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// Links returns a bucket's link to each of the named peers, with one query. That of a peer which the config
// lacks has no Routes.
func (s *Service) Links(ctx context.Context, bucket string, names []string) ([]Link, error) {
	all, err := s.Metadata.Peers(ctx, bucket)
	if err != nil {
		return nil, err
	}
	links := make([]Link, len(names))
	for i, name := range names {
		at := slices.IndexFunc(all, func(p metadata.Peer) bool { return p.Site == name })
		if at < 0 {
			return nil, metadata.ErrNoBucket // it has been deleted since its rules were read
		}
		site, _ := s.Site(name)
		site.Name = name
		links[i] = s.newLink(bucket, site, all[at], all)
	}
	return links, nil
}

// Split fails if the last comparison has found that the site's servers are not all one installation.
func (l Link) Split() error {
	if failure := passOf(l.Peer).Failure; failure != nil && failure.Code == schemas.CodeServersDiffer {
		return failure
	}
	return nil
}

// Witness has the next version of a key that this process writes sort above a peer's stamp.
func (s *Service) Witness(ctx context.Context, bucket, key, text string) error {
	stamp, err := s.stampOf(text)
	if err == nil {
		s.Metadata.Witness(stamp)
		return nil
	}
	// The clock does not follow a broken one, so the key has to remember it.
	if stamp, err = parseStamp(text); err != nil {
		return err
	}
	return s.Metadata.Outrank(ctx, bucket, key, stamp)
}

// Described undoes Describe, and checks the version. Its parts have no blobs.
func (s *Service) Described(bucket, key string, sent schemas.PeerVersion) (metadata.Version, error) {
	v, err := s.versionOf(schemas.PeerCall{Bucket: bucket, Key: key}, sent)
	v.FromPeer = true
	return v, err
}
