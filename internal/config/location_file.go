package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// FileDetails says where a location of type file is.
type FileDetails struct {
	// Path is the first mountpath, and More are the others. All are absolute.
	Path string
	More []string
	// Mirror is how many mountpaths have each blob, and 0 is 1.
	Mirror int
}

// Mountpaths returns all of them, or none for a location of another type.
func (d FileDetails) Mountpaths() []string {
	if d.Path == "" {
		return nil
	}
	return append([]string{d.Path}, d.More...)
}

// sharesFolder reports whether two locations have a mountpath in common.
func (d FileDetails) sharesFolder(other FileDetails) bool {
	return slices.ContainsFunc(d.Mountpaths(), func(a string) bool {
		return slices.ContainsFunc(other.Mountpaths(), func(b string) bool { return sameFolder(a, b) })
	})
}

func sameFolder(a, b string) bool {
	// A folder that is not there yet can only be compared by its path.
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return a == b || os.SameFile(first, second)
}

func overlap(a, b string) bool {
	const separator = string(filepath.Separator)
	return sameFolder(a, b) || strings.HasPrefix(a, b+separator) || strings.HasPrefix(b, a+separator)
}

func (r *reader) fileDetails(m mapping) (details FileDetails) {
	r.check(&m, shape{keys: []string{"mountpaths", "mirror"}})
	list, before := r.require(m, "mountpaths", "add mountpaths: [PATH]"), len(r.problems)
	items := r.list(list, "a mountpath")
	for _, item := range items {
		if !item.given() {
			r.failf(item.line, "%s has an empty item; list a path, or remove it", list.key)
			continue
		}
		switch path, ok := scalar(r, item, r.parseLocalPath); {
		case !ok:
		case slices.ContainsFunc(details.Mountpaths(), func(other string) bool { return overlap(path, other) }):
			r.failf(item.line, "the mountpath %s is the same folder as another, or one lies within the other; list each disk once", item.written())
		case details.Path == "":
			details.Path = path
		default:
			details.More = append(details.More, path)
		}
	}
	if len(items) == 0 && list.given() && len(r.problems) == before {
		r.failf(list.line, "%s is empty; list a mountpath", list.key)
	}
	mirror := m.get("mirror")
	if count, _ := scalar(r, mirror, parseCopies); count > len(items) && len(items) > 0 {
		r.failf(mirror.line, "mirror %s is above the number of mountpaths, which is %d; lower it, or add mountpaths", mirror.written(), len(items))
	} else if count > 1 {
		details.Mirror = count
	}
	return details
}
