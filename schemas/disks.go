package schemas

// MountpathState is whether a mountpath is in service.
type MountpathState string

// The states of a mountpath. Only an active one is given copies, and only its copies count.
const (
	MountpathActive MountpathState = "active"
	// MountpathMissing means that its marker is gone or that it hangs. It turns active by itself when it is back.
	MountpathMissing MountpathState = "missing"
	// MountpathDisabled is by an operator, or since it kept failing. It stays so until it is enabled.
	MountpathDisabled MountpathState = "disabled"
	// MountpathDetaching means that its blobs are being moved off.
	MountpathDetaching MountpathState = "detaching"
	MountpathDetached  MountpathState = "detached"
)

// Mountpath is one disk of a location.
type Mountpath struct {
	Path  string         `json:"path"`
	State MountpathState `json:"state"`
	// Error is why it is missing, or why Afterbeat has disabled it.
	Error string `json:"error,omitempty"`
	// SoleCopies means that it is missing or disabled, and may have blobs that no other has.
	SoleCopies bool `json:"soleCopies,omitempty"`
	// UsedBytes and TotalBytes are its file system's, and 0 if that cannot be asked.
	UsedBytes  int64 `json:"usedBytes"`
	TotalBytes int64 `json:"totalBytes"`
}

// Disks is the state of a location's mountpaths.
type Disks struct {
	Location string `json:"location"`
	Mirror   int    `json:"mirror"`
	// Version rises with each change of the mountpaths, and each resilver that starts afresh.
	Version    int64       `json:"version"`
	Mountpaths []Mountpath `json:"mountpaths"`
	// Resilvering means that a resilver runs, and Settled that none is owed.
	Resilvering bool `json:"resilvering"`
	Settled     bool `json:"settled"`
	// GivenUp counts the disks that were detached by force, and may have taken blobs with them.
	GivenUp int `json:"givenUp,omitempty"`
	// Error is why the location could not be asked. All else is then empty.
	Error string `json:"error,omitempty"`
}

// Active counts the mountpaths that are.
func (d Disks) Active() (count int) {
	for _, m := range d.Mountpaths {
		if m.State == MountpathActive {
			count++
		}
	}
	return count
}

// MountpathAction is what an operator does to a mountpath.
type MountpathAction string

// The actions on a mountpath.
const (
	MountpathAttach  MountpathAction = "attach"
	MountpathDetach  MountpathAction = "detach"
	MountpathEnable  MountpathAction = "enable"
	MountpathDisable MountpathAction = "disable"
)

// MountpathRequest asks for a change of a mountpath.
type MountpathRequest struct {
	Action MountpathAction `json:"action"`
	// Path is absolute, on the machine that has the disks.
	Path string `json:"path"`
	// Force lets a detach, or an attach of a blank disk in another's place, give up a disk that may have sole copies.
	Force bool `json:"force,omitempty"`
	// DryRun only checks the request.
	DryRun bool `json:"dryRun,omitempty"`
}

// MountpathChange answers a MountpathRequest.
type MountpathChange struct {
	Disks
	// Job follows the resilver. It is absent after a dry run, and after a repeat that finds nothing left to do.
	Job *Job `json:"job,omitempty"`
}

// DisksList is every location that has mountpaths.
type DisksList struct {
	Locations []Disks `json:"locations"`
}
