package file

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/afterbeat/afterbeat/schemas"
)

const (
	recordName   = "afterbeat-mountpaths"
	recordFormat = 1
)

var errNewerRecord = errors.New("use a newer Afterbeat")

// record is what a location remembers of its mountpaths. Each of them has it, so that it outlasts the loss of any.
type record struct {
	Format int `json:"format"`
	// Location is the id that the first mountpath had.
	Location string `json:"location"`
	// Serial rises with each save, and the highest holds. Version rises whenever a resilver is owed afresh.
	Serial  int64    `json:"serial"`
	Version int64    `json:"version"`
	Mirror  int      `json:"mirror"`
	Members []member `json:"members"`
	// Settled means that a resilver of this version has left nothing to do.
	Settled bool `json:"settled"`
	// Redundant means that every blob is on two active mountpaths.
	Redundant bool `json:"redundant"`
	GivenUp   int  `json:"givenUp,omitempty"`
}

// member is a disk that belongs to a location, or once did.
type member struct {
	ID    string                 `json:"id"`
	Path  string                 `json:"path"`
	State schemas.MountpathState `json:"state"`
	Error string                 `json:"error,omitempty"`
	// Spare means that each of its blobs was also on another disk when it ceased to be active.
	Spare bool `json:"spare,omitempty"`
	// Salvaged means that it is disabled, and that a resilver has since put each of its blobs on another.
	Salvaged bool `json:"salvaged,omitempty"`
	// Forced lets a detach go on with fewer active mountpaths than the mirror.
	Forced bool `json:"forced,omitempty"`
	// Unlisted means that it is detached and has left the config, so that to list it again is to attach it.
	Unlisted bool `json:"unlisted,omitempty"`
}

func (m member) active() bool   { return m.State == schemas.MountpathActive }
func (m member) leaving() bool  { return m.State == schemas.MountpathDetaching }
func (m member) detached() bool { return m.State == schemas.MountpathDetached }

// serving reports whether its files are kept up to date.
func (m member) serving() bool { return m.active() || m.leaving() }

// withholds reports whether it is out of service, and may have blobs that no other has.
func (m member) withholds() bool { return !m.serving() && !m.detached() && !m.Spare && !m.Salvaged }

func (r record) clone() record {
	r.Members = slices.Clone(r.Members)
	return r
}

func (r record) byID(id string) *member {
	if at := slices.IndexFunc(r.Members, func(m member) bool { return m.ID == id }); at >= 0 {
		return &r.Members[at]
	}
	return nil
}

// byPath returns the member at a path, or else one that was detached from there.
func (r record) byPath(path string) (found *member) {
	for i, m := range r.Members {
		if m.Path == path && (found == nil || found.detached() && (!m.detached() || found.Unlisted)) {
			found = &r.Members[i]
		}
	}
	return found
}

func (r record) countActive() (count int) {
	for _, m := range r.Members {
		if m.active() {
			count++
		}
	}
	return count
}

// want is how many files a blob is to have now.
func (r record) want() int { return max(1, min(r.Mirror, r.countActive())) }

func (r *record) owe() { r.Version, r.Settled = r.Version+1, false }

// set changes the state of one of r's members, and owes the resilver that follows.
func (r *record) set(m *member, state schemas.MountpathState, cause string) {
	switch {
	case m.active() && !r.Redundant && state != schemas.MountpathDetaching, state == schemas.MountpathDetached && !m.Spare:
		// It may take with it the other copies of those that went before.
		for i := range r.Members {
			r.Members[i].Spare, r.Members[i].Salvaged = false, false
		}
	case m.active():
		m.Spare, r.Redundant = r.Redundant, false
	case state == schemas.MountpathActive && m.State != "" && !m.Spare:
		r.Redundant = false // it may bring sole copies back
	}
	if m.State, m.Error, m.Salvaged = state, cause, false; m.active() {
		m.Spare, m.Forced, m.Unlisted = false, false, false
	}
	r.owe()
}

func parseRecord(text []byte) (r record, err error) {
	err = json.Unmarshal(text, &r)
	switch {
	case r.Format > recordFormat:
		err = fmt.Errorf("%s has format %d: %w", recordName, r.Format, errNewerRecord)
	case err == nil && (r.Format < 1 || r.Location == "" || len(r.Members) == 0):
		err = fmt.Errorf("%s is damaged", recordName)
	}
	return r, err
}

// putJSON replaces a file at the top of a folder at one stroke.
func putJSON[T record | checkpoint](root *os.Root, name string, value T) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	draft := name + "." + rand.Text()
	file, err := root.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fileMode)
	if err != nil {
		return err
	}
	_, err = file.Write(append(text, '\n'))
	if err = errors.Join(err, file.Sync(), file.Close()); err == nil {
		err = root.Rename(draft, name)
	}
	if err != nil {
		return errors.Join(err, root.Remove(draft))
	}
	return syncOpened(root.Open("."))
}

func putRecord(path string, r record) error {
	root, err := os.OpenRoot(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer root.Close()
	return putJSON(root, filepath.Base(path), r)
}
