package config

import "errors"

// FileDetails says where a location of type file is.
type FileDetails struct {
	// Path is absolute.
	Path string
}

func (r *reader) fileDetails(m mapping) (details FileDetails) {
	r.check(&m, shape{keys: []string{"mountpaths", "mirror"}})
	scalar(r, m.get("mirror"), onlyOne)
	if path, ok := r.single(r.require(m, "mountpaths", "add mountpaths: [PATH]"), "mountpath"); ok {
		details.Path, _ = scalar(r, path, r.parseLocalPath)
	}
	return details
}

// single returns the item of a list that must have exactly one.
func (r *reader) single(f field, item string) (field, bool) {
	before := len(r.problems)
	items := r.list(f, "a "+item)
	switch {
	case len(items) > 1:
		r.failf(items[1].line, "more than one %s in %s is not supported; keep one", item, f.key)
	case len(items) == 1 && items[0].given():
		return items[0], true
	case f.given() && len(r.problems) == before:
		r.failf(f.line, "%s is empty; list one %s", f.key, item)
	}
	return field{}, false
}

// onlyOne parses a number of copies.
func onlyOne(text string) (int, error) {
	count, err := parseCopies(text)
	if count > 1 {
		return 0, errors.New("above 1 is not supported; write 1, or remove it")
	}
	return count, err
}
