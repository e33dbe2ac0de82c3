package schemas

import (
	"cmp"
	"context"
	"time"
)

// MaxInlineBytes is the size up to which a version's bytes travel with its description.
const MaxInlineBytes = 128 << 10

// CodeNotReady refuses quorum consistency because of the other members, so that it may be chosen later.
const CodeNotReady = "QuorumNotReady"

// QuorumRoutes is what the members of a quorum bucket ask of each other, besides PeerRoutes. Every call can
// be repeated. Errors are classed by ClassOf.
type QuorumRoutes interface {
	// Stand returns how the peer's bucket is set up. It is the ping. With thorough it also works out Behind,
	// which may read all that the peer owes the caller.
	Stand(ctx context.Context, call PeerCall, thorough bool) (Standing, error)
	// Survey returns a page of the peer's own state.
	Survey(ctx context.Context, call PeerCall, survey Survey) (SurveyPage, error)
	// Removals returns up to MaxPeerEntries of the tombstones that a survey would show, after one: by key, and then oldest first.
	Removals(ctx context.Context, call PeerCall, after PeerEntry) ([]PeerEntry, error)
	// Fetch describes a version that the caller lacks or has older tags of, or fails as Missing.
	Fetch(ctx context.Context, call PeerCall, versionID string) (Fetched, error)
	// ReadPart opens a part of a version, numbered from 1, with its MD5.
	ReadPart(ctx context.Context, call PeerCall, versionID string, number int) (Body, error)
}

// Standing is how a peer's bucket is set up. Buckets are named as by PeerName.
type Standing struct {
	Name   string `json:"name"`
	Quorum bool   `json:"quorum"`
	// Members is sorted, and has the peer itself.
	Members []string `json:"members,omitempty"`
	// Unfit is why its rules allow no quorum, or empty.
	Unfit string `json:"unfit,omitempty"`
	// Behind means that the caller has yet to get something that its last comparison found, or that is older.
	Behind bool `json:"behind,omitempty"`
}

// Place is a version's position in a bucket: by key, and then newest first. Without an id it is the key's end.
type Place struct {
	Key string `json:"key"`
	ID  string `json:"versionId,omitempty"`
}

// Compare orders two places.
func (p Place) Compare(other Place) int {
	return cmp.Or(cmp.Compare(p.Key, other.Key), cmp.Compare(other.ID, p.ID))
}

// Survey asks for the versions and tombstones of the keys from From and below To. These are bytes, since a
// bound need not be UTF-8.
type Survey struct {
	From []byte `json:"from"`
	To   []byte `json:"to"`
	// Below is empty, or the id that the key From starts below.
	Below string `json:"below,omitempty"`
	// Only is empty, or narrows the survey to that id of the key From.
	Only string `json:"only,omitempty"`
	// Current ends each key with its newest version.
	Current bool `json:"current,omitempty"`
	// Without has versions to pass over.
	Without []Place `json:"without,omitempty"`
	// Limit is from 1 to MaxPeerEntries.
	Limit int `json:"limit"`
	// Have, if set, asks for the page's first version to be fetched, if it is newer than this or has newer tags.
	Have *PeerEntry `json:"have,omitempty"`
}

// SurveyRow is a version as a listing shows it, or a tombstone.
type SurveyRow struct {
	Place
	// Revision is empty for a tombstone.
	Revision       string    `json:"revision,omitempty"`
	IsDeleteMarker bool      `json:"isDeleteMarker,omitempty"`
	Size           int64     `json:"size,omitempty"`
	ETag           string    `json:"etag,omitempty"`
	Modified       time.Time `json:"lastModified,omitzero"`
	// Null does not travel: "null" is a name that a version has only where it was written.
	Null bool `json:"-"`
}

// Removed reports whether the row is a tombstone.
func (r SurveyRow) Removed() bool { return r.Revision == "" }

// SurveyPage answers a Survey. The rows of a key are as they were at one moment.
type SurveyPage struct {
	Standing Standing    `json:"standing"`
	Rows     []SurveyRow `json:"rows,omitempty"`
	// Through is the last place that the page covers, or zero if it reaches the survey's end.
	Through Place    `json:"through,omitzero"`
	Fetched *Fetched `json:"fetched,omitempty"`
}

// Fetched is a version at a peer.
type Fetched struct {
	Version PeerVersion `json:"version"`
	// Body and MD5 are there for a version of one part and up to MaxInlineBytes.
	Body []byte `json:"body,omitempty"`
	MD5  []byte `json:"md5,omitempty"`
	// Holders has the other members that have confirmed the version to the peer, or have sent it.
	Holders []string `json:"holders,omitempty"`
}

// ConsistencyMode is how a bucket's reads and writes use its peers.
type ConsistencyMode string

// The modes.
const (
	Eventual ConsistencyMode = "eventual"
	Quorum   ConsistencyMode = "quorum"
)

// ConsistencyChoice is an operator's choice for a bucket.
type ConsistencyChoice struct {
	Mode ConsistencyMode `json:"mode"`
}

// Consistency is a bucket's mode at one peer, and how the members have just answered that peer.
type Consistency struct {
	Bucket string          `json:"bucket"`
	Mode   ConsistencyMode `json:"mode"`
	// Unfit is why the bucket's rules allow no quorum, or empty. With it, there are no members.
	Unfit string `json:"unfit,omitempty"`
	// Majority is how many members a request needs, and Counting how many would count now. Both include this peer.
	Majority int `json:"majority"`
	Counting int `json:"counting"`
	// Members has the others, in the order in which they are asked.
	Members []QuorumMember `json:"members"`
}

// MemberState is whether a member counts towards a majority, or why not.
type MemberState string

// The states of a member.
const (
	MemberAgrees      MemberState = "agrees"      // it counts
	MemberEventual    MemberState = "eventual"    // it has the same members, and has not chosen quorum
	MemberDisagrees   MemberState = "disagrees"   // it has other members, or refuses the call
	MemberUnreachable MemberState = "unreachable" // it does not answer
	MemberPaused      MemberState = "paused"      // it is not asked
)

// QuorumMember is another peer of a bucket.
type QuorumMember struct {
	Site  string      `json:"site"`
	Zone  string      `json:"zone,omitempty"`
	State MemberState `json:"state"`
	// LatencySeconds is 0 if it has never answered a ping.
	LatencySeconds float64 `json:"latencySeconds"`
	// Problem is empty if it agrees.
	Problem string `json:"problem,omitempty"`
}
