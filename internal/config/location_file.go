package config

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
