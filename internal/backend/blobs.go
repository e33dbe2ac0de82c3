package backend

import (
	"iter"
	"strings"
)

// BlobsAmong turns a listing of the objects under a store's prefix into one of its blobs. It leaves out
// the keys that cannot be a blob's.
func BlobsAmong(prefix string, objects iter.Seq2[[]Object, error]) iter.Seq2[[]Stored, error] {
	return func(yield func([]Stored, error) bool) {
		for page, err := range objects {
			blobs := make([]Stored, 0, len(page))
			for _, object := range page {
				if name, ok := strings.CutPrefix(object.Key, prefix); ok && name != "" && strings.Trim(name, "0123456789abcdef") == "" {
					blobs = append(blobs, Stored{Name: name, Size: object.Size, Resume: object.Resume})
				}
			}
			if !yield(blobs, err) {
				return
			}
		}
	}
}
