package schemas

import "time"

// The codes of the errors about jobs.
const (
	CodeNoSuchJob = "NoSuchJob"
	// CodeJobState means that the job is not in a state that allows the call.
	CodeJobState = "WrongJobState"
)

// JobKind is what a job does.
type JobKind string

// The kinds of job.
const (
	JobBackfill JobKind = "backfill"
	JobVerify   JobKind = "verify"
	JobRestore  JobKind = "restore"
	// JobHeal makes the copies that the factor lacks.
	JobHeal      JobKind = "heal"
	JobRebalance JobKind = "rebalance"
	JobCleanup   JobKind = "cleanup"
	JobReconcile JobKind = "reconcile"
	// JobResilver follows the resilver of a location's mountpaths. Its progress counts the main copies that are restored.
	JobResilver JobKind = "resilver"
	JobScrub    JobKind = "scrub"
)

// JobSpec is what an operator asks of a job. An option that its kind does not take is refused.
type JobSpec struct {
	Kind   JobKind `json:"kind"`
	Bucket string  `json:"bucket,omitempty"`
	Prefix string  `json:"prefix,omitempty"`
	Site   string  `json:"site,omitempty"`
	// Pool narrows a job on pools that names no bucket. Without either, it takes all pools.
	Pool string `json:"pool,omitempty"`
	// Automatic means that Afterbeat started it by itself. An operator cannot set it.
	Automatic bool `json:"automatic,omitempty"`
	// DryRun changes nothing, and reports what would move.
	DryRun bool `json:"dryRun,omitempty"`
	// CurrentOnly leaves older versions out of a backfill or a verify.
	CurrentOnly bool `json:"currentOnly,omitempty"`

	// Deep, Repair and IgnoreExtra are for verify.
	Deep        bool `json:"deep,omitempty"`
	Repair      bool `json:"repair,omitempty"`
	IgnoreExtra bool `json:"ignoreExtra,omitempty"`
	// At is for restore.
	At time.Time `json:"at,omitzero"`

	// Concurrency is how many copies a job on pools has under way at most, or 0 for the default.
	Concurrency int `json:"concurrency,omitempty"`
	// Location narrows a rebalance to the blobs that have a copy there, and is what a resilver walks.
	Location string `json:"location,omitempty"`
	// Version is that of the mountpaths which an automatic resilver began with.
	Version int64 `json:"version,omitempty"`
	// Latest makes a rebalance take up imported objects that have changed, and Sync also drop those that are gone.
	Latest bool `json:"latest,omitempty"`
	Sync   bool `json:"sync,omitempty"`
	// Excess makes a cleanup remove the surplus, and not what is misplaced. Force also removes misplaced copies that differ.
	Excess bool `json:"excess,omitempty"`
	Force  bool `json:"force,omitempty"`
	// Unknown makes a cleanup also remove the files on mountpaths and in the data folder that the metadata does not know.
	Unknown bool `json:"unknown,omitempty"`
}

// JobState is where a job is in its life.
type JobState string

// The states of a job. One that failed or was aborted can be resumed from its checkpoint.
const (
	JobQueued    JobState = "queued"
	JobRunning   JobState = "running"
	JobCompleted JobState = "completed"
	JobFailed    JobState = "failed"
	JobAborted   JobState = "aborted"
)

// Ended reports whether the job neither runs nor waits to.
func (s JobState) Ended() bool { return s != JobQueued && s != JobRunning }

// JobProgress is how far a job has come. Its amounts count versions, or for a job on pools, blobs and their copies.
type JobProgress struct {
	// Done is what the job has been through.
	Done Amount `json:"done"`
	// Total is an estimate of where Done will end. It is absent while it is being counted.
	Total *Amount `json:"total,omitempty"`
	// Moved is what the job has had sent or restored, or in a dry run would have.
	Moved Amount `json:"moved"`
	// Removed is the copies that the job has removed, or in a dry run would.
	Removed Amount `json:"removed,omitzero"`
	// Locations has what each location has sent, received and had removed.
	Locations map[string]Traffic `json:"locations,omitempty"`
	// Found counts all findings, also those beyond MaxFindings.
	Found map[FindingKind]int64 `json:"found,omitempty"`
	// Remaining counts the findings that the job leaves for an operator. A completed job is clean if it is 0.
	Remaining int64 `json:"remaining"`

	// Rate is how fast Done has lately grown, while the job runs.
	Rate Throughput `json:"rate"`
	// SecondsLeft is an estimate, and absent if there is none.
	SecondsLeft *float64 `json:"secondsLeft,omitempty"`
	// Waiting says what a running job is waiting for, if it is.
	Waiting string `json:"waiting,omitempty"`
	// Note is something to know about the whole result.
	Note string `json:"note,omitempty"`
}

// Traffic is one location's part in a job.
type Traffic struct {
	Sent     Amount `json:"sent"`
	Received Amount `json:"received"`
	Removed  Amount `json:"removed"`
}

// Add adds more traffic.
func (t *Traffic) Add(more Traffic) {
	t.Sent.Add(more.Sent)
	t.Received.Add(more.Received)
	t.Removed.Add(more.Removed)
}

// Job is a resumable walk.
type Job struct {
	ID string `json:"id"`
	JobSpec
	State    JobState    `json:"state"`
	Progress JobProgress `json:"progress"`
	// Owner names the gateway that runs it, or last did.
	Owner string `json:"owner,omitempty"`
	// Error is why it failed.
	Error   string    `json:"error,omitempty"`
	Created time.Time `json:"created"`
	Updated time.Time `json:"updated"`
	Ended   time.Time `json:"ended,omitzero"`
}

// JobList is every job that has not ended and the latest that have, newest first.
type JobList struct {
	Jobs []Job `json:"jobs"`
}

// FindingKind is what a job has to say about a version.
type FindingKind string

// The kinds of finding.
const (
	FindingMissing FindingKind = "missing" // the site or the location lacks it
	FindingDiffers FindingKind = "differs" // it has something else
	FindingExtra   FindingKind = "extra"   // the site shows an object that the source does not
	FindingFailed  FindingKind = "failed"  // it could not be read, sent or restored
	FindingPlanned FindingKind = "planned" // a dry run would move or remove it
	// FindingRenumbered is a version that was restored under another id, to keep the site's order.
	FindingRenumbered FindingKind = "renumbered"
	// FindingNewer is a key whose restored version is not current, since the source has a newer one.
	FindingNewer FindingKind = "newer"
	// FindingKept is a misplaced copy that is too recent to remove.
	FindingKept FindingKind = "kept"
	// FindingLost is a blob that has no good copy.
	FindingLost FindingKind = "lost"
	// FindingUnknown is a blob of ours on a backend that the metadata does not know.
	FindingUnknown FindingKind = "unknown"
	// FindingUpdated and FindingDropped are imported objects that have changed on their backend, and that are gone from it.
	FindingUpdated FindingKind = "updated"
	FindingDropped FindingKind = "dropped"
)

// MaxFindings is how many findings of each kind a job lists.
const MaxFindings = 10000

// Finding is one thing that a job has to report.
type Finding struct {
	Kind   FindingKind `json:"kind"`
	Bucket string      `json:"bucket"`
	Key    string      `json:"key"`
	// VersionID is the source's, and empty for what only the site has.
	VersionID string `json:"versionId,omitempty"`
	Location  string `json:"location,omitempty"`
	Size      int64  `json:"size"`
	Detail    string `json:"detail,omitempty"`
	// Resent means that a repair sent it again, or that a copy is made in its place. If that did not succeed, a FindingFailed follows.
	Resent bool `json:"resent,omitempty"`
}

// FindingPage is a page of a job's findings, in the order found. NextMarker is empty on the last.
type FindingPage struct {
	Findings   []Finding `json:"findings"`
	NextMarker string    `json:"nextMarker,omitempty"`
}
