package s3

// SetPageSize lets a few objects fill many pages.
func (s *Site) SetPageSize(size int) { s.pageSize = size }

// SetPartSize lets a small blob go in parts.
func (s *Site) SetPartSize(size int64) { s.maxPut, s.blobPart = size, size }
