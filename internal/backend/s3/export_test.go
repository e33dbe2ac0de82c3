package s3

// SetPageSize lets a few objects fill many pages.
func (s *Site) SetPageSize(size int) { s.pageSize = size }
