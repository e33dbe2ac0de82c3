package schemas

import "time"

// Amount is a number of replicas and their total size.
type Amount struct {
	Count int64 `json:"count"`
	Bytes int64 `json:"bytes"`
}

// Add adds another amount.
func (a *Amount) Add(other Amount) { a.Count, a.Bytes = a.Count+other.Count, a.Bytes+other.Bytes }

// Minus returns what is left without another amount.
func (a Amount) Minus(other Amount) Amount {
	return Amount{Count: a.Count - other.Count, Bytes: a.Bytes - other.Bytes}
}

// Throughput is what a site has confirmed each second, as the mean of the last ten.
type Throughput struct {
	Objects float64 `json:"objectsPerSecond"`
	Bytes   float64 `json:"bytesPerSecond"`
}

// Transfer is a version that is on its way to a site in parts.
type Transfer struct {
	Bucket    string `json:"bucket"`
	Key       string `json:"key"`
	VersionID string `json:"versionId"`
	Size      int64  `json:"size"`
	Sent      int64  `json:"sent"`
	// Started is when this attempt began, and SentBefore how much of Sent the site had by then.
	Started    time.Time `json:"started,omitzero"`
	SentBefore int64     `json:"sentBefore,omitempty"`
}

// Health is what the latest requests to a site have shown.
type Health string

// The states of a site's health.
const (
	HealthUnknown  Health = "unknown" // no request yet
	HealthUp       Health = "up"
	HealthDown     Health = "down"
	HealthRefusing Health = "refusing"
	// HealthUnconfigured means that work is owed to a site that the config no longer has.
	HealthUnconfigured Health = "unconfigured"
)

// SiteStatus is the state of replication to one site.
type SiteStatus struct {
	Site   string `json:"site"`
	Paused bool   `json:"paused"`
	// ResumeAt is when the pause ends by itself, if it does.
	ResumeAt time.Time `json:"resumeAt,omitzero"`
	Health   Health    `json:"health"`
	// Error is the latest request's, while the site is down or refusing.
	Error     string `json:"error,omitempty"`
	Pending   Amount `json:"pending"`
	Failed    Amount `json:"failed"`
	Completed Amount `json:"completed"`
	// Held is the deletes that the guard has stopped. While there are any, it stops all others too.
	Held Amount `json:"held"`
	// Outcomes only ever grows.
	Outcomes Outcomes `json:"outcomes"`
	// RecoveryPoint is absent while no rule names the site and it is owed nothing.
	RecoveryPoint *RecoveryPoint `json:"recoveryPoint,omitempty"`
	// BandwidthLimit is in bytes a second, or 0 for none.
	BandwidthLimit int64        `json:"bandwidthLimit"`
	DeleteGuard    *DeleteGuard `json:"deleteGuard,omitempty"`
	// LagSeconds is for how long the oldest PENDING replica has been owed.
	LagSeconds float64 `json:"lagSeconds"`
	// Throughput and Transfers are live figures: all gateways' with Redis, and otherwise this one's.
	Throughput Throughput `json:"throughput"`
	Transfers  []Transfer `json:"transfers,omitempty"`
}

// MaxPage is the most items that a page of failures or findings has.
const MaxPage = 1000

// MaxUnpublished is where the counts of unpublished and parked messages stop.
const MaxUnpublished = 10000

// Overview is the state of all replication. The sites are read before the messages, so if nothing
// is pending and nothing is unpublished, every event is on its topic.
type Overview struct {
	Sites []SiteStatus `json:"sites"`
	Pools []PoolStatus `json:"pools"`
	// Peers has those that each bucket's tombstones wait for.
	Peers       []PeerStatus `json:"peers,omitempty"`
	Unpublished int64        `json:"unpublished"`
	// Parked counts the messages that the broker rejected.
	Parked int64 `json:"parked"`
	// Disks has the locations that have mountpaths.
	Disks []Disks `json:"disks,omitempty"`
}

// Selection picks FAILED or HELD replicas. An empty field picks all.
type Selection struct {
	Site   string `json:"site,omitempty"`
	Bucket string `json:"bucket,omitempty"`
	// Prefix needs a Bucket.
	Prefix string `json:"prefix,omitempty"`
	// Exact means that Prefix is a whole key.
	Exact     bool   `json:"exact,omitempty"`
	VersionID string `json:"versionId,omitempty"`
}

// Failure is a FAILED replica, or a HELD one. Time is since when.
type Failure struct {
	Bucket    string    `json:"bucket"`
	Key       string    `json:"key"`
	VersionID string    `json:"versionId"`
	Site      string    `json:"site"`
	Size      int64     `json:"size"`
	Time      time.Time `json:"time"`
	Error     string    `json:"error"`
	// LastModified is when the version was written.
	LastModified time.Time `json:"lastModified"`
	// IsRemoval means that what has failed is the version's removal at a peer.
	IsRemoval bool `json:"isRemoval,omitempty"`
}

// FailurePage is a page of FAILED or HELD replicas. NextMarker is empty on the last.
type FailurePage struct {
	Failures   []Failure `json:"failures"`
	NextMarker string    `json:"nextMarker,omitempty"`
}

// Explanation says where the versions of a key are, newest first. NextMarker is empty on the last page.
type Explanation struct {
	Bucket     string             `json:"bucket"`
	Key        string             `json:"key"`
	Versions   []ExplainedVersion `json:"versions"`
	NextMarker string             `json:"nextMarker,omitempty"`
}

// ExplainedVersion is a version with its copies and replicas.
type ExplainedVersion struct {
	VersionID      string    `json:"versionId"`
	IsLatest       bool      `json:"isLatest"`
	IsDeleteMarker bool      `json:"isDeleteMarker"`
	Size           int64     `json:"size"`
	ETag           string    `json:"etag,omitempty"`
	LastModified   time.Time `json:"lastModified"`
	// Pool and Factor are absent for a delete marker. Redundancy is the fewest copies that count, of any of its blobs.
	Pool       string             `json:"pool,omitempty"`
	Factor     int                `json:"factor,omitempty"`
	Redundancy int                `json:"redundancy"`
	Copies     []ExplainedCopy    `json:"copies"`
	Replicas   []ExplainedReplica `json:"replicas"`
	// ReplicationInfo is absent for a version that no rule asked for.
	ReplicationInfo *ReplicationInfo `json:"replicationInfo,omitempty"`
}

// ExplainedCopy is what one location holds of a version.
type ExplainedCopy struct {
	Location string `json:"location"`
	Blobs    int    `json:"blobs"`
	Bytes    int64  `json:"bytes"`
	// Damaged counts further blobs whose copy there was found missing or wrong.
	Damaged int `json:"damaged,omitempty"`
	// Health is the location's. Counted is false once its copies no longer count towards the factor.
	Health  Health `json:"health"`
	Counted bool   `json:"counted"`
	// Misplaced means that the location is not among the version's owners.
	Misplaced bool `json:"misplaced,omitempty"`
	// Reason is why the first of them was made: write, replacement, rebalance or import.
	Reason string `json:"reason"`
}

// ExplainedReplica is a version at one site.
type ExplainedReplica struct {
	Site   string `json:"site"`
	Status Status `json:"status"`
	// VersionID is the site's own id, once the replica is COMPLETED there.
	VersionID string    `json:"versionId"`
	Since     time.Time `json:"since"`
	Error     string    `json:"error,omitempty"`
}

// ReplicationInfo sums up a version's replicas, in Backbeat's shape.
type ReplicationInfo struct {
	// Status is that of the x-amz-replication-status header.
	Status Status `json:"status"`
	// StorageClass lists the sites, and StorageType their types, with commas.
	StorageClass string `json:"storageClass"`
	StorageType  string `json:"storageType"`
}
