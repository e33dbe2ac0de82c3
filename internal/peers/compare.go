package peers

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

// mendParallelism is how many repairs may share a commit.
const mendParallelism = 64

// digestOf is part of the protocol. It leaves tombstones out, since each peer collects its own in its own
// time: one matters only while the other side has the version, and that shows.
func digestOf(versions []metadata.Version) []byte {
	digest := sha256.New()
	var entry []byte
	for _, v := range versions {
		entry = binary.BigEndian.AppendUint32(entry[:0], uint32(len(v.Key)))
		digest.Write(append(append(append(entry, v.Key...), v.ID...), v.Revision...))
	}
	return digest.Sum(nil)
}

// EntryOf returns a version as a comparison names it.
func EntryOf(v metadata.Version) schemas.PeerEntry {
	return schemas.PeerEntry{Key: v.Key, VersionID: string(v.ID), Revision: string(v.Revision)}
}

// Page is one range of a bucket, held against the peer.
type Page struct {
	schemas.PeerRange
	// Answer is the peer's digest.
	Answer schemas.PeerDigest
	// Versions are ours, without their attributes and content.
	Versions []metadata.Version
}

// Last reports whether the page ends the walk.
func (p Page) Last() bool { return len(p.Versions) < schemas.MaxPeerEntries }

// Compare holds the next versions under a prefix against the peer's. If their digests differ, it offers the
// peer the versions and tombstones, and calls found for each that is not there as it is here. It leaves out
// what the rules do not send.
func (l Link) Compare(ctx context.Context, bucket metadata.Bucket, prefix string, after schemas.PeerEntry, found func([]metadata.PeerGap) error) (page Page, err error) {
	if after.Key < prefix {
		after = schemas.PeerEntry{Key: prefix}
	}
	store := l.service.Metadata
	page.After = after
	page.Versions, err = store.Versions(ctx, metadata.Range{Bucket: bucket.Name, Prefix: prefix, From: after.Key, Limit: schemas.MaxPeerEntries}, metadata.Stamp(after.VersionID))
	if err != nil {
		return page, err
	}
	if !page.Last() {
		last := page.Versions[len(page.Versions)-1]
		page.Through = schemas.PeerEntry{Key: last.Key, VersionID: string(last.ID)}
	}
	if page.Answer, err = l.Routes.Digest(ctx, l.Call, page.PeerRange); err != nil || bytes.Equal(page.Answer.Digest, digestOf(page.Versions)) {
		return page, err
	}

	if bucket, err = l.withRulesNow(ctx, bucket); err != nil {
		return page, err
	}
	entries, err := l.offerable(ctx, bucket, page.Versions)
	if err == nil {
		err = l.offer(ctx, bucket, entries, found)
	}
	// A peer that sends here must be known to lack every removed version, whatever we send it.
	sends := slices.ContainsFunc(l.all, func(p metadata.Peer) bool {
		return p.Site == "" && p.Installation == page.Answer.Installation && p.Remote == l.Peer.Remote
	})
	for stone, more := (schemas.PeerEntry{Key: after.Key}), true; more && err == nil; {
		if entries, err = store.Tombstones(ctx, bucket, stone, page.Through.Key, schemas.MaxPeerEntries); len(entries) == 0 {
			break
		}
		if bucket, err = l.withRulesNow(ctx, bucket); err != nil {
			break
		}
		stone = entries[len(entries)-1]
		more = len(entries) == schemas.MaxPeerEntries && strings.HasPrefix(stone.Key, prefix)
		err = l.offer(ctx, bucket, slices.DeleteFunc(entries, func(entry schemas.PeerEntry) bool {
			return !strings.HasPrefix(entry.Key, prefix) || !sends && !l.within(bucket, entry.Key)
		}), found)
	}
	return page, err
}

// withRulesNow comes after each listing, so that a key written under narrower rules is not judged by those before.
func (l Link) withRulesNow(ctx context.Context, bucket metadata.Bucket) (metadata.Bucket, error) {
	now, err := l.service.Metadata.Bucket(ctx, bucket.Name)
	bucket.Replication = now.Replication
	return bucket, err
}

// within reports whether a rule for the peer has the key's prefix.
func (l Link) within(bucket metadata.Bucket, key string) bool {
	return slices.Contains(bucket.Replication.PeersOf(key), l.Name)
}

// offerable leaves out the keys that the peer is not meant to know of. It keeps those that it may have had before
// the rules were narrowed: it must keep their tombstones, or wider rules would bring the versions back.
func (l Link) offerable(ctx context.Context, bucket metadata.Bucket, versions []metadata.Version) (entries []schemas.PeerEntry, err error) {
	var outside []schemas.PeerEntry
	for _, v := range versions {
		if l.within(bucket, v.Key) {
			entries = append(entries, EntryOf(v))
		} else {
			outside = append(outside, EntryOf(v))
		}
	}
	if len(outside) == 0 {
		return entries, nil
	}
	exchanged, err := l.service.Metadata.Exchanged(ctx, bucket.Name, l.Name, outside[0], outside[len(outside)-1])
	return append(entries, slices.DeleteFunc(outside, func(entry schemas.PeerEntry) bool {
		return !slices.Contains(exchanged, schemas.PeerEntry{Key: entry.Key, VersionID: entry.VersionID})
	})...), err
}

func (l Link) offer(ctx context.Context, bucket metadata.Bucket, entries []schemas.PeerEntry, found func([]metadata.PeerGap) error) error {
	if len(entries) == 0 {
		return nil
	}
	seen := l.service.Metadata.Now()
	states, err := l.Routes.Offer(ctx, l.Call, entries)
	if err != nil {
		return err
	}
	if len(states) != len(entries) {
		return schemas.Errorf(schemas.Unavailable, "BadAnswer", "the peer has answered %d of %d entries", len(states), len(entries))
	}
	var gaps []metadata.PeerGap
	for i, entry := range entries {
		gap := metadata.PeerGap{PeerEntry: entry, State: states[i], Seen: seen}
		if matters, err := l.matters(ctx, bucket, gap); err != nil {
			return err
		} else if matters {
			gaps = append(gaps, gap)
		}
	}
	if len(gaps) == 0 {
		return nil
	}
	return found(gaps)
}

func (l Link) matters(ctx context.Context, bucket metadata.Bucket, gap metadata.PeerGap) (bool, error) {
	if removed := gap.Revision == ""; removed || gap.State == schemas.PeerHolds {
		return removed && gap.State == schemas.PeerHolds, nil
	}
	v, err := l.service.Metadata.Version(ctx, bucket.Name, gap.Key, gap.VersionID)
	if errors.Is(err, metadata.ErrNoVersion) {
		return false, nil
	}
	return bucket.Replication.Offers(l.Name, v, gap.State), err
}

// Mend owes the peer what it has missed, and returns how much. The gaps share commits.
func (l Link) Mend(ctx context.Context, gaps []metadata.PeerGap) (owed schemas.Amount, err error) {
	amounts := make([]schemas.Amount, len(gaps))
	var group errgroup.Group
	group.SetLimit(mendParallelism)
	for i, gap := range gaps {
		group.Go(func() (err error) {
			amounts[i], err = l.service.Metadata.MendPeer(ctx, l.Peer.Bucket, l.Name, gap)
			return err
		})
	}
	err = group.Wait()
	for _, amount := range amounts {
		owed.Add(amount)
	}
	return owed, err
}
