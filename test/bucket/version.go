package bucket

import (
	"crypto/rand"
	"slices"
	"strings"
	"time"
)

// Headers are an object's content headers.
type Headers struct {
	ContentType        string
	ContentEncoding    string
	ContentDisposition string
	ContentLanguage    string
	CacheControl       string
	Expires            time.Time
}

// Object is all that a write gives a version.
type Object struct {
	Body     []byte
	Headers  Headers
	Metadata map[string]string
	Tags     map[string]string
}

// Version is an object or a delete marker, as it was written or as it was found.
type Version struct {
	Key    string
	ID     string
	Marker bool
	Object
}

// Random returns an object of the given size. Its content type is set, since servers differ in their default.
func Random(size int) Object {
	body := make([]byte, size)
	_, _ = rand.Read(body) // documented never to fail
	return Object{Body: body, Headers: Headers{ContentType: "application/x-random"}}
}

// ByKey returns the versions sorted by key. Those of one key keep their order.
func ByKey(versions []Version) []Version {
	return slices.SortedStableFunc(slices.Values(versions), func(a, b Version) int { return strings.Compare(a.Key, b.Key) })
}
