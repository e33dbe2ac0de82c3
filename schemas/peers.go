package schemas

import (
	"context"
	"strings"
	"time"
)

// PeerType is the storage type of a site that is another Afterbeat.
const PeerType = "afterbeat"

// CodeServersDiffer means that a peer's servers are not gateways of one installation.
const CodeServersDiffer = "ServersDiffer"

// MaxPeerEntries is the most versions that a digest covers, and the most entries that an offer has.
const MaxPeerEntries = 500

// PeerRoutes is what one Afterbeat asks of a peer, over HTTP or in process. Every call can be repeated,
// and calls can land in any order. Errors are classed by ClassOf.
type PeerRoutes interface {
	// Merge adds a version, or its newer tags, to the key's state. body is nil, or the bytes of a version
	// that has one part. If the body itself fails, the error is the body's.
	Merge(ctx context.Context, call PeerCall, version PeerVersion, body *Body) (PeerAnswer, error)
	// MergePart stores a part that Merge has asked for, numbered from 1.
	MergePart(ctx context.Context, call PeerCall, versionID string, number int, body Body) error
	// MergeRemoval adds a tombstone, whether or not the peer has had the version.
	MergeRemoval(ctx context.Context, call PeerCall, versionID string) error
	// ReadVersion opens the peer's own bytes of a version, or fails as Missing. The body has no MD5.
	ReadVersion(ctx context.Context, call PeerCall, versionID string, span Span) (Body, error)
	// MendPart puts good bytes in the place of a part that is damaged at the peer.
	MendPart(ctx context.Context, call PeerCall, versionID string, number int, body Body) error

	// Identify returns the id of the peer's installation.
	Identify(ctx context.Context) (string, error)
	// Digest returns the digest of the peer's versions in a range.
	Digest(ctx context.Context, call PeerCall, span PeerRange) (PeerDigest, error)
	// Offer returns how the peer stands to each entry.
	Offer(ctx context.Context, call PeerCall, entries []PeerEntry) ([]PeerState, error)
	// Confirm says that all the caller's versions have been compared since a time on the peer's clock.
	Confirm(ctx context.Context, call PeerCall, since time.Time) error
}

// PeerCall names a peer's bucket, the key if the call is about one, and the caller.
type PeerCall struct {
	Bucket string
	Key    string
	// Sender is the caller's bucket, as PeerName gives it.
	Sender string
	// Also has the other buckets that the caller sends the key to, so that the peer need not.
	Also []string
}

// PeerName returns the name that peers know a bucket of an installation by.
func PeerName(installation, bucket string) string { return installation + "/" + bucket }

// SplitPeerName undoes PeerName, and reports whether the name has its form.
func SplitPeerName(name string) (installation, bucket string, ok bool) {
	installation, bucket, _ = strings.Cut(name, "/")
	return installation, bucket, IsInstallation(installation) && IsPeerBucket(bucket)
}

// IsInstallation reports whether text has the form of an installation's id.
func IsInstallation(text string) bool {
	return len(text) == 16 && strings.Trim(text, "0123456789abcdef") == ""
}

// IsPeerBucket reports whether a name has the length and the characters of a bucket's.
func IsPeerBucket(name string) bool {
	return len(name) >= 3 && len(name) <= 63 && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789.-") == ""
}

// PeerVersion is a version as it travels between peers.
type PeerVersion struct {
	ID             string     `json:"versionId"`
	Revision       string     `json:"revision"`
	IsDeleteMarker bool       `json:"isDeleteMarker,omitempty"`
	Modified       time.Time  `json:"lastModified"`
	ETag           string     `json:"etag,omitempty"`
	Attributes     Attributes `json:"attributes,omitzero"`
	Parts          []PeerPart `json:"parts,omitempty"`
	// Upload is the id of the multipart upload that made the parts, or empty for a single write.
	Upload string `json:"upload,omitempty"`

	ChecksumAlgorithm string `json:"checksumAlgorithm,omitempty"`
	ChecksumComposite bool   `json:"checksumComposite,omitempty"`
	Checksum          []byte `json:"checksum,omitempty"`
}

// PeerPart is one blob of a PeerVersion.
type PeerPart struct {
	Size     int64  `json:"size"`
	Checksum []byte `json:"checksum,omitempty"`
}

// PeerState is how a peer stands to a version.
type PeerState string

// The states of a version at a peer.
const (
	PeerHolds   PeerState = "holds"   // it has the version, at that revision or a later one
	PeerStale   PeerState = "stale"   // it has the version with older tags
	PeerLacks   PeerState = "lacks"   // it knows nothing of it
	PeerRemoved PeerState = "removed" // it has its tombstone
)

// PeerAnswer is the outcome of a merge. Its state is never PeerStale.
type PeerAnswer struct {
	Installation string    `json:"installation"`
	State        PeerState `json:"state"`
	// Parts has the numbers of the parts to send, if the peer lacks a version of several.
	Parts []int `json:"parts,omitempty"`
}

// PeerEntry is a version in a comparison. Without a revision it is a tombstone, or a place among versions.
type PeerEntry struct {
	Key       string `json:"key"`
	VersionID string `json:"versionId"`
	Revision  string `json:"revision,omitempty"`
}

// PeerRange is the versions after one place and through another, by key and then newest first. The zero
// After is before all, and the zero Through behind all.
type PeerRange struct {
	After   PeerEntry `json:"after,omitzero"`
	Through PeerEntry `json:"through,omitzero"`
}

// PeerDigest answers a PeerRange.
type PeerDigest struct {
	Installation string `json:"installation"`
	// Time is from before the range was read.
	Time time.Time `json:"time"`
	// Digest is empty if the range has more than MaxPeerEntries versions.
	Digest []byte `json:"digest,omitempty"`
}

// Push is the result of sending a peer what a version owes it.
type Push struct {
	Outcome Outcome `json:"status"`
}

// PeerStatus is a peer of one bucket.
type PeerStatus struct {
	Bucket string `json:"bucket"`
	// Site is absent for one that sends to the bucket, and that no rule here names.
	Site string `json:"site,omitempty"`
	// Installation is absent until the site has answered.
	Installation string `json:"installation,omitempty"`
	PeerBucket   string `json:"peerBucket"`
	// Compared is when the last whole comparison began.
	Compared time.Time `json:"compared,omitzero"`
	// Due means that the peer may lack versions which are not PENDING, until a comparison has ended.
	Due bool `json:"due,omitempty"`
	// Error is why the comparison cannot go on.
	Error string `json:"error,omitempty"`
}
