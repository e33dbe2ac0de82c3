package backend

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/afterbeat/afterbeat/schemas"
)

// ErrDiskAway means that a location answered, and that a blob may be on a mountpath that it cannot read. The
// location as a whole is up.
var ErrDiskAway = errors.New("it may be on a mountpath that is unavailable")

// Disks is a Store that keeps mirrors of each blob on several mountpaths. It needs no metadata, and resilvers
// by itself. A request that it refuses is a *schemas.Error of class Refused. Its Read and Stat, and the methods
// that take a name, may fail with ErrNotFound or ErrDiskAway.
type Disks interface {
	// Mountpaths does not wait for any disk. It leaves Location empty.
	Mountpaths(ctx context.Context) (schemas.Disks, error)
	// ChangeMountpath returns once the change is durable and its resilver runs. A repeat changes nothing.
	ChangeMountpath(ctx context.Context, request schemas.MountpathRequest) (schemas.Disks, error)

	// Resilver does what the command says, and returns the state of the latest resilver after that.
	Resilver(ctx context.Context, command ResilverCommand) (Resilver, error)
	// Survey looks at a page of blobs and changes nothing. resume is empty, or a Survey's Next.
	Survey(ctx context.Context, resume string) (Survey, error)
	// Tend resilvers one blob, and removes its surplus if asked to.
	Tend(ctx context.Context, name string, options TendOptions) (Tended, error)

	// Mirrors returns a blob's files, at least one, in the order in which Read tries them.
	Mirrors(ctx context.Context, name string) ([]Mirror, error)
	// ReadMirror is Store.Read of one of them. ErrNotFound is only about that one.
	ReadMirror(ctx context.Context, name, mountpath string, span schemas.Span) (io.ReadCloser, error)
	// RepairMirror replaces one of them at one stroke, if body has the MD5. It fails with ErrNotFound if that
	// file has gone, so it revives nothing. An error from body is returned wrapped.
	RepairMirror(ctx context.Context, name, mountpath string, body io.Reader, size int64, md5 []byte) error
}

// Mirror is a blob's file on one mountpath.
type Mirror struct {
	Mountpath string    `json:"mountpath"`
	Size      int64     `json:"size"`
	Modified  time.Time `json:"modified"`
	// Disabled means that its mountpath is. It is then a last resort for reads, and cannot be repaired.
	Disabled bool `json:"disabled,omitempty"`
	// Others means that some mountpath has not answered, so the blob may have files that are not listed.
	Others bool `json:"others,omitempty"`
}

// ResilverCommand is what to do with a location's resilver.
type ResilverCommand string

// The commands to a resilver.
const (
	ResilverShow   ResilverCommand = "show"
	ResilverStart  ResilverCommand = "start"  // from the beginning, also if one runs
	ResilverResume ResilverCommand = "resume" // from its checkpoint, if it was aborted
	ResilverAbort  ResilverCommand = "abort"
)

// MaxProblems is how many problems a Resilver lists.
const MaxProblems = 100

// Resilver is the state of a walk over all mountpaths.
type Resilver struct {
	// Version is that of the mountpaths which it works for. Its counts begin anew with each.
	Version int64 `json:"version"`
	// State is running, completed or aborted.
	State schemas.JobState `json:"state"`
	// Restored counts the main copies that it has put in place, and Mirrored the other copies that it has made.
	Restored schemas.Amount `json:"restored"`
	Mirrored schemas.Amount `json:"mirrored"`
	// Removed counts the files that it has taken off mountpaths that are detaching.
	Removed schemas.Amount `json:"removed"`
	// Walked is the share of the walk that is done, from 0 to 1.
	Walked float64 `json:"walked"`
	// Unsolved counts what it had to leave, and Problems are the first of those.
	Unsolved int64     `json:"unsolved"`
	Problems []Problem `json:"problems,omitempty"`
}

// Problem is something that a resilver had to leave.
type Problem struct {
	// Name is empty if it is about no single blob.
	Name   string `json:"name,omitempty"`
	Detail string `json:"detail"`
}

// Survey is what a page of blobs needs.
type Survey struct {
	Seen  schemas.Amount `json:"seen"`
	Needs []Need         `json:"needs,omitempty"`
	// Next is empty after the last page.
	Next string `json:"next,omitempty"`
}

// Need is a blob whose files are not as they should be.
type Need struct {
	Name string `json:"name"`
	Size int64  `json:"size"`
	// Main means that its proper mountpath lacks it. Mirrors is how many more it lacks, and Surplus how many it can spare now.
	Main    bool `json:"main,omitempty"`
	Mirrors int  `json:"mirrors,omitempty"`
	Surplus int  `json:"surplus,omitempty"`
}

// TendOptions says what Tend is to do.
type TendOptions struct {
	// Trim makes no copy, and removes the surplus, unless any of the blob's files is younger than MinAge.
	Trim   bool          `json:"trim,omitempty"`
	MinAge time.Duration `json:"minAge,omitempty"`
	DryRun bool          `json:"dryRun,omitempty"`
}

// Tended is what Tend has done, or in a dry run would do. It counts files.
type Tended struct {
	Restored schemas.Amount `json:"restored"`
	Mirrored schemas.Amount `json:"mirrored"`
	Removed  schemas.Amount `json:"removed"`
	// Early means that MinAge has kept a file, and Differs that one is kept since it is not the same as those that are to remain.
	Early   bool `json:"early,omitempty"`
	Differs bool `json:"differs,omitempty"`
}
