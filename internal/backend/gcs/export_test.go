package gcs

// SetPageSize lets a few objects fill many pages.
func (s *Site) SetPageSize(size int64) { s.pageSize = size }
