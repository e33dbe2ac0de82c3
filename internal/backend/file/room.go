package file

import "syscall"

// headroom is several times what the metadata's log, and its next checkpoint, can take.
const headroom = 64 << 20

// Spares reports whether more bytes would leave the headroom free, or a quarter of a disk too small for that. It
// says yes if the file system does not tell.
func (s *Store) Spares(size int64) bool {
	used, free, ok := s.usage()
	return !ok || free-size >= min(headroom, (used+free)/4)
}

func (s *Store) usage() (used, free int64, ok bool) {
	var stat syscall.Statfs_t
	if syscall.Statfs(s.root, &stat) != nil {
		return 0, 0, false
	}
	unit := int64(stat.Bsize) //nolint:unconvert // its type differs between systems
	return int64(stat.Blocks-stat.Bfree) * unit, int64(stat.Bavail) * unit, stat.Blocks > 0
}
