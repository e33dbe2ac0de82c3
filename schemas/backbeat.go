package schemas

// Claim is a worker's right to one partition of a site's entries. The next claim of the same
// partition ends it. The zero Claim is a caller that is no worker, and is never fenced.
type Claim struct {
	Partition int   `json:"partition"`
	Epoch     int64 `json:"epoch"`
}

// Target names the key and site that a backbeat route acts on, and the worker that asks.
type Target struct {
	Site   string
	Bucket string
	Key    string
	Claim  Claim
	// StorageType is the type that the caller expects the site to have. Empty accepts any.
	StorageType string
}

// NullVersion is the public id of a version that was written while versioning was off or suspended.
const NullVersion = "null"

// Step is the next thing that a key owes a site.
type Step string

// The steps of the replication task.
const (
	StepNone   Step = "none"
	StepData   Step = "data"   // send the version
	StepDelete Step = "delete" // send the delete marker
	StepTags   Step = "tags"   // the site has the version, but not its present tags
	StepAbort  Step = "abort"  // abort an upload at the site that no version needs
	StepCheck  Step = "check"  // a request had an unknown outcome: see that the version is still current
	StepPush   Step = "push"   // have the gateway send a peer the version, its tags or its tombstone
)

// Work describes a step. With StepNone and StepAbort it has no version.
type Work struct {
	Step        Step   `json:"step"`
	StorageType string `json:"storageType,omitempty"`
	VersionID   string `json:"versionId,omitempty"`
	// Revision must come back in the Result. It changes whenever what is owed changes.
	Revision       string `json:"revision,omitempty"`
	IsDeleteMarker bool   `json:"isDeleteMarker,omitempty"`
	IsCurrent      bool   `json:"isCurrent,omitempty"`
	Size           int64  `json:"size,omitempty"`
	// MD5 is in hex, and empty for a multipart version.
	MD5        string     `json:"md5,omitempty"`
	PartSizes  []int64    `json:"partSizes,omitempty"`
	Attributes Attributes `json:"attributes,omitzero"`
	// TagsEdited means that the tags may differ from those that an earlier attempt sent.
	TagsEdited bool `json:"tagsEdited,omitempty"`
	// SiteVersionID is the id that the site gave this version when it last landed.
	SiteVersionID string `json:"siteVersionId,omitempty"`
	// Neighbours holds the site's ids of the versions around a delete marker. Markers carry no
	// metadata, so only these tell its own marker at the site from theirs.
	Neighbours []string `json:"neighbours,omitempty"`
	// Rejected is the site's version that a verify has found wrong, however right it looks. It is
	// NullVersion for one without an id.
	Rejected string `json:"rejected,omitempty"`
	// Inherited means that the version was already owed when the worker claimed the partition.
	Inherited bool `json:"inherited,omitempty"`
	// OwedAgain means that the site may hold the version from before: a replay, for one.
	OwedAgain bool `json:"owedAgain,omitempty"`
	// More means that another version of the key is owed after this one.
	More bool `json:"more,omitempty"`
	// Direct means that the gateway offers to send the version itself, and to write the result back.
	Direct bool `json:"direct,omitempty"`
}

// Delivery is the answer to work that was Direct. The site has the version.
type Delivery struct {
	SiteVersionID string `json:"siteVersionId,omitempty"`
	// Receipt is nil if the write-back has failed. That is then the task's to do, perhaps at another gateway.
	Receipt *Receipt `json:"receipt,omitempty"`
}

// Outcome is how a step ended.
type Outcome string

// The outcomes of a step.
const (
	OutcomeCompleted  Outcome = "COMPLETED"
	OutcomeFailed     Outcome = "FAILED"
	OutcomeSuperseded Outcome = "SUPERSEDED"
	// OutcomeMissing means that the site lacks the version, or no longer has it current.
	OutcomeMissing Outcome = "MISSING"
	// OutcomeChecked ends a StepCheck that found nothing wrong.
	OutcomeChecked Outcome = "CHECKED"
	// OutcomeDiscarded means that a peer has removed the version, and will not take it again.
	OutcomeDiscarded Outcome = "DISCARDED"
)

// Result is the write-back of a step.
type Result struct {
	VersionID     string  `json:"versionId"`
	Revision      string  `json:"revision"`
	Outcome       Outcome `json:"status"`
	SiteVersionID string  `json:"dataStoreVersionId,omitempty"`
	Error         string  `json:"error,omitempty"`
	// Uncertain means that an earlier request for the key may still land.
	Uncertain bool `json:"uncertain,omitempty"`
}

// Receipt answers a Result.
type Receipt struct {
	// Stale means that the version was edited or removed meanwhile, so its status did not change.
	Stale bool `json:"stale"`
}

// Holding is what a site has current under a key.
type Holding struct {
	// Exists is true for an object, and false for a delete marker or nothing.
	Exists         bool `json:"exists"`
	IsDeleteMarker bool `json:"isDeleteMarker,omitempty"`
	// SiteVersionID is empty where the site keeps no versions, or calls this one "null".
	SiteVersionID string `json:"siteVersionId,omitempty"`
	// SourceVersionID is the object's MetaReplicaVersion, or empty if it has none.
	SourceVersionID string `json:"sourceVersionId,omitempty"`
	Size            int64  `json:"size,omitempty"`
	// MD5 is in hex, and empty unless the site's ETag is the digest of the bytes.
	MD5 string `json:"md5,omitempty"`
}

// Upload is a multipart upload at a site.
type Upload struct {
	ID string `json:"uploadId"`
	// Resumed means that an earlier attempt began it. Parts lists what that attempt sent.
	Resumed bool       `json:"resumed,omitempty"`
	Parts   []SentPart `json:"parts,omitempty"`
}

// SentPart is a part that a site has confirmed.
type SentPart struct {
	Number int    `json:"partNumber"`
	Size   int64  `json:"size"`
	ETag   string `json:"etag"`
}
