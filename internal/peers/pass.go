package peers

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/afterbeat/afterbeat/metadata"
	"github.com/afterbeat/afterbeat/schemas"
)

const passFormat = 1

// pass is where the comparison of a bucket with a peer stands. Its JSON is a stored format.
type pass struct {
	Format int `json:"format"`
	// Premise is the bucket's metadata.Coverage as it began.
	Premise metadata.Stamp `json:"premise,omitempty"`
	// Began is by our clock, and BeganThere by the peer's.
	Began      time.Time         `json:"began,omitzero"`
	BeganThere time.Time         `json:"beganThere,omitzero"`
	After      schemas.PeerEntry `json:"after,omitzero"`
	Ended      time.Time         `json:"ended,omitzero"`
	// Failure is the peer's, if that has stopped it.
	Failure *schemas.Error `json:"failure,omitempty"`
}

// passOf returns one that has not begun if the stored one cannot be read.
func passOf(p metadata.Peer) (at pass) {
	if json.Unmarshal([]byte(p.Pass), &at) != nil || at.Format != passFormat {
		return pass{Format: passFormat}
	}
	return at
}

func (at pass) encode() string {
	text, _ := json.Marshal(at) // it always encodes
	return string(text)
}

func (at pass) cause() string {
	if at.Failure == nil {
		return ""
	}
	return at.Failure.Error()
}

// premiseOf returns nothing unless the peer may lack versions that it has never been owed.
func premiseOf(coverage []metadata.Coverage, p metadata.Peer) metadata.Stamp {
	if at := slices.IndexFunc(coverage, func(c metadata.Coverage) bool { return c.Site == p.Site && c.Bucket == p.Bucket }); at >= 0 {
		return coverage[at].Since
	}
	return ""
}
