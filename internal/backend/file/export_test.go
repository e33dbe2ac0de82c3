package file

// SetBatch lets a few blobs take many passes over their folder.
func (s *Store) SetBatch(size int) { s.batch = size }
