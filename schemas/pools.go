package schemas

import (
	"slices"
	"time"
)

// The codes of the errors about pools.
const (
	CodeNoSuchPool     = "NoSuchPool"
	CodeNoSuchLocation = "NoSuchLocation"
)

// Placement is how a pool chooses locations.
type Placement string

// The placements.
const (
	PlacementHRW    Placement = "hrw"    // weighted rendezvous hashing of the bucket and key
	PlacementPack   Placement = "pack"   // fill in config order
	PlacementSpread Placement = "spread" // even out the utilisation
)

// PoolMap is the part of a pool's config that says where copies belong.
type PoolMap struct {
	Placement Placement `json:"placement"`
	Factor    int       `json:"factor"`
	Members   []Member  `json:"members"`
}

// Has reports whether a location is a member.
func (m PoolMap) Has(location string) bool {
	return slices.ContainsFunc(m.Members, func(member Member) bool { return member.Location == location })
}

// Member is a location of a pool.
type Member struct {
	Location string  `json:"location"`
	Weight   float64 `json:"weight"`
	// Zone is empty if it has none.
	Zone string `json:"zone,omitempty"`
}

// LocationState is what an operator has said about a location.
type LocationState string

// The states of a location. Only an active one is given copies.
const (
	LocationActive LocationState = "active"
	// LocationMaintenance means that it will be back. Its copies are left alone.
	LocationMaintenance LocationState = "maintenance"
	// LocationDraining means that it is to go. A location that a pool has left is draining for that pool.
	LocationDraining LocationState = "draining"
)

// PoolStatus is the state of a pool that buckets live in or that the config defines. Its amounts count
// the blobs that something refers to: objects, and the parts of multipart ones.
type PoolStatus struct {
	Pool        string    `json:"pool"`
	Placement   Placement `json:"placement"`
	Factor      int       `json:"factor"`
	WriteQuorum int       `json:"writeQuorum"`
	MapVersion  int64     `json:"mapVersion"`
	Blobs       Amount    `json:"blobs"`
	// Under and Over have fewer and more copies that count than the factor. Under includes Lost.
	Under Amount `json:"under"`
	Over  Amount `json:"over"`
	// OldestUnderSeconds is about how long ago the oldest of Under was written. It tells new writes, whose other
	// copies are on their way, from trouble.
	OldestUnderSeconds float64 `json:"oldestUnderSeconds"`
	// Lost have no copy that is known to be good.
	Lost Amount `json:"lost"`
	// Narrow have their factor, but in fewer zones than they could.
	Narrow Amount `json:"narrow,omitzero"`
	// Locations are the members, and then any others that hold its copies.
	Locations []LocationStatus `json:"locations"`
}

// LocationStatus is a location as one pool sees it.
type LocationStatus struct {
	Location string        `json:"location"`
	State    LocationState `json:"state"`
	Member   bool          `json:"member"`
	// Health is up, down while its breaker is open, or unconfigured.
	Health    Health    `json:"health"`
	Error     string    `json:"error,omitempty"`
	DownSince time.Time `json:"downSince,omitzero"`
	// Counted is false once it has been down for longer than the pool's unhealthyThreshold.
	Counted bool `json:"counted"`
	// Copies are this pool's. UsedBytes is for all pools, and includes what waits for collection.
	Copies    Amount `json:"copies"`
	UsedBytes int64  `json:"usedBytes"`
	// LimitBytes is 0 without a sizeLimitGB.
	LimitBytes int64 `json:"limitBytes"`
	// SafeToRemove means that it is draining, and that every pool has its full factor without it.
	SafeToRemove bool `json:"safeToRemove"`
	// Zone is the one that the pool's map has for it.
	Zone string `json:"zone,omitempty"`
	// Node is there for a node. Admitted means that an operator, and not the config, has made it a member.
	Node     *Node `json:"node,omitempty"`
	Admitted bool  `json:"admitted,omitempty"`
}

// LocationChange answers a change of a location's state.
type LocationChange struct {
	Location string        `json:"location"`
	State    LocationState `json:"state"`
	// Jobs are those that follow from it.
	Jobs []Job `json:"jobs"`
	// Disowned is the copies that an activation has written off, since other storage now has the location's name.
	Disowned Amount `json:"disowned"`
}

// BlobTarget names the blob and location that a backbeat route for copies acts on.
type BlobTarget struct {
	Location string
	Blob     string
}

// Move is what a blob owes a location.
type Move struct {
	// Kind is empty if nothing is owed. KindCleanup asks for the copy's removal, and the others for a copy.
	Kind Kind `json:"kind,omitempty"`
	// Direct means that the location is a node, which can fetch the copy from another.
	Direct bool `json:"direct,omitempty"`
}

// LocationGroup returns the name of a location's consumer group, without the prefix. No site can have it.
func LocationGroup(location string) string { return "location:" + location }
