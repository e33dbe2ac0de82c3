package metadata

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// Peer is another Afterbeat's bucket that one of ours sends to, or has had calls from.
type Peer struct {
	Bucket string
	// Site is empty for a sender. A peer that both sends and is sent to is two of these.
	Site string
	// Installation is empty for a site that has not answered yet.
	Installation string
	Remote       string
	// Confirmed is when the last whole comparison began, by our clock, or zero.
	Confirmed time.Time
	// Pass is empty at first, and otherwise in a format that the peers package owns.
	Pass string
}

// Name returns what peers know it by.
func (p Peer) Name() string { return schemas.PeerName(p.Installation, p.Remote) }

// PeerMovedError means that a rule names another bucket of a peer than the one that its replicas are in.
type PeerMovedError struct{ Site, Was string }

func (e *PeerMovedError) Error() string {
	return fmt.Sprintf("the replicas at the peer %q are in its bucket %q", e.Site, e.Was)
}

const selectPeers = `SELECT bucket, site, installation, remote, confirmed, pass FROM peers `

func scanPeer(r scanner) (p Peer, err error) {
	var confirmed int64
	if err = r.Scan(&p.Bucket, &p.Site, &p.Installation, &p.Remote, &confirmed, &p.Pass); confirmed > 0 {
		p.Confirmed = fromMillis(confirmed)
	}
	return p, err
}

// Peers returns a bucket's peers.
func (s *Store) Peers(ctx context.Context, bucket string) ([]Peer, error) {
	return s.read(ctx).peers(bucket)
}

func (s session) peers(bucket string) ([]Peer, error) {
	return list(s, scanPeer, selectPeers+`WHERE bucket = $1 ORDER BY site, installation, remote`, bucket)
}

// AllPeers returns the peers of all buckets.
func (s *Store) AllPeers(ctx context.Context) ([]Peer, error) {
	return list(s.read(ctx), scanPeer, selectPeers+`ORDER BY bucket, site, installation, remote`)
}

// linkPeers gives each peer that a config names its row. The row outlives the rule, for the work that is still owed.
func (t *tx) linkPeers(bucket string, config *Replication) error {
	if config == nil || len(config.PeerBuckets) == 0 {
		return nil
	}
	known, err := t.peers(bucket)
	if err != nil {
		return err
	}
	for _, site := range slices.Sorted(maps.Keys(config.PeerBuckets)) {
		remote := config.PeerBuckets[site]
		if at := slices.IndexFunc(known, func(p Peer) bool { return p.Site == site }); at >= 0 {
			if known[at].Remote == remote {
				continue
			}
			// Those that have never landed can as well go elsewhere, which is how a mistyped name is mended.
			landed, err := t.get(`SELECT 1 FROM replicas WHERE bucket = $1 AND site = $2 AND landed LIMIT 1`, bucket, site).found(new(int))
			if err != nil {
				return err
			}
			if landed {
				return &PeerMovedError{Site: site, Was: known[at].Remote}
			}
			if err := t.run(`DELETE FROM peers WHERE bucket = $1 AND site = $2`, bucket, site); err != nil {
				return err
			}
			if err := t.uncover(bucket, site); err != nil {
				return err
			}
		}
		if err := t.addPeer(Peer{Bucket: bucket, Site: site, Remote: remote}); err != nil {
			return err
		}
	}
	return nil
}

func (t *tx) addPeer(p Peer) error {
	return t.run(`INSERT INTO peers (bucket, site, installation, remote, confirmed, pass) VALUES ($1, $2, $3, $4, 0, '') ON CONFLICT DO NOTHING`,
		p.Bucket, p.Site, p.Installation, p.Remote)
}

// unlinkPeers forgets what a bucket that is deleted knew of its peers, but for where its removals are owed.
func (t *tx) unlinkPeers(bucket string) error {
	if err := t.run(`DELETE FROM peers WHERE bucket = $1 AND site = ''`, bucket); err != nil {
		return err
	}
	return t.run(`UPDATE peers SET pass = '' WHERE bucket = $1`, bucket)
}

// MeetSender records that a peer sends to a bucket, so that the bucket's tombstones wait for it.
func (s *Store) MeetSender(ctx context.Context, call schemas.PeerCall) error {
	known, err := s.Peers(ctx, call.Bucket)
	if err != nil || slices.ContainsFunc(known, sends(call)) {
		return err
	}
	return s.update(ctx, func(t *tx) error {
		_, err := t.meetSender(call)
		return err
	})
}

func sends(call schemas.PeerCall) func(Peer) bool {
	return func(p Peer) bool { return p.Site == "" && p.Name() == call.Sender }
}

// meetSender is MeetSender, and returns where a version that the call brings comes from.
func (t *tx) meetSender(call schemas.PeerCall) (from origin, err error) {
	known, err := t.peers(call.Bucket)
	if err != nil {
		return from, err
	}
	for _, p := range known {
		switch {
		case p.Site == "" || p.Installation == "":
		case p.Name() == call.Sender:
			from.site = p.Site
		case slices.Contains(call.Also, p.Name()):
			from.served = append(from.served, p.Site)
		}
	}
	if slices.ContainsFunc(known, sends(call)) {
		return from, nil
	}
	installation, remote, _ := schemas.SplitPeerName(call.Sender)
	return from, t.addPeer(Peer{Bucket: call.Bucket, Installation: installation, Remote: remote})
}

// MeetPeer records which installation a site's peer is, unless that has changed since p was read. If it was
// another, it may lack what is COMPLETED, so the bucket is not covered until it has been compared.
func (s *Store) MeetPeer(ctx context.Context, p Peer, installation string) error {
	return s.update(ctx, func(t *tx) error {
		changed, err := t.exec(`UPDATE peers SET installation = $5, pass = '', confirmed = 0 WHERE bucket = $1 AND site = $2 AND remote = $3 AND installation = $4`,
			p.Bucket, p.Site, p.Remote, p.Installation, installation)
		if err != nil || changed == 0 || p.Installation == "" {
			return err
		}
		return t.uncover(p.Bucket, p.Site)
	})
}

func (t *tx) uncover(bucket, site string) error {
	return t.run(`UPDATE coverage SET since = $3 WHERE site = $1 AND bucket = $2`, site, bucket, t.store.clock.name())
}

// SavePass records where a site's comparison stands, unless its peer has been replaced.
func (s *Store) SavePass(ctx context.Context, p Peer) error {
	return s.update(ctx, func(t *tx) error {
		return t.run(`UPDATE peers SET pass = $5 WHERE bucket = $1 AND site = $2 AND remote = $3 AND installation = $4`,
			p.Bucket, p.Site, p.Remote, p.Installation, p.Pass)
	})
}

// ConfirmPeer records a whole comparison that began at a time. One of ours, with a site, also stands for
// that peer as a sender: either shows that it has none of the versions whose tombstones were left alone.
func (s *Store) ConfirmPeer(ctx context.Context, p Peer, began time.Time) error {
	return s.update(ctx, func(t *tx) error {
		return t.run(`UPDATE peers SET confirmed = $5 WHERE bucket = $1 AND site IN ('', $2) AND installation = $3 AND remote = $4 AND confirmed < $5`,
			p.Bucket, p.Site, p.Installation, p.Remote, min(began.UnixMilli(), t.now.UnixMilli()))
	})
}

// ForgetSender stops all buckets' tombstones from waiting for an installation, and returns how many buckets did.
func (s *Store) ForgetSender(ctx context.Context, installation string) (forgotten int64, err error) {
	err = s.update(ctx, func(t *tx) error {
		forgotten, err = t.exec(`DELETE FROM peers WHERE site = '' AND installation = $1`, installation)
		return err
	})
	return forgotten, err
}

// WaitedFor returns the peers that a bucket's tombstones wait for: its senders, and the sites that a rule
// names, even a disabled one.
func (s *Store) WaitedFor(ctx context.Context, name string) ([]Peer, error) {
	peers, err := s.Peers(ctx, name)
	if err != nil || len(peers) == 0 {
		return nil, err
	}
	bucket, err := s.Bucket(ctx, name)
	if errors.Is(err, ErrNoBucket) {
		return nil, nil
	}
	return slices.DeleteFunc(peers, func(p Peer) bool { return p.Site != "" && !bucket.Replication.Names(p.Site) }), err
}
