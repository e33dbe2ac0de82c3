package main

import (
	"cmp"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sort"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/test/harness"
)

const maxListed = 1000

// shelf is a sink for millions of small numbered objects, which can list them. It has room for one
// version of each, and counts a second as a repeat.
type shelf struct {
	*httptest.Server
	requests, repeats atomic.Int64
	// reserved takes the blobs of a server that has the shelf as a location.
	reserved *sink

	mu sync.RWMutex
	// slots are by the objects' numbers, which is the order of their keys.
	slots []slot
}

// slot is empty while its time of arrival is 0.
type slot struct {
	piece
	arrivedMilli int64
	// header is the content type and user metadata, as a query string.
	header string
}

func startShelf(count int) *shelf {
	s := &shelf{slots: make([]slot, count), reserved: newSink(0)}
	s.Server = httptest.NewServer(s)
	return s
}

func (s *shelf) endpoint() harness.Endpoint { return sinkEndpoint(s.URL) }

func keyOf(number int) string { return object{number: int64(number)}.key() }

func (s *shelf) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.requests.Add(1)
	key, query := strings.TrimPrefix(r.URL.Path, "/"+bucketName+"/"), r.URL.Query()
	number, err := strconv.Atoi(strings.TrimPrefix(key, keyPrefix))
	fits := err == nil && number >= 0 && number < len(s.slots)
	switch {
	case strings.HasPrefix(key, backend.ReservedPrefix):
		s.reserved.ServeHTTP(w, r)
	case r.Method == http.MethodGet && (query.Has("versions") || query.Has("list-type")):
		s.list(w, query)
	case r.Method == http.MethodPut && fits && !query.Has("tagging"):
		s.put(w, r, number)
	case r.Method == http.MethodHead && fits:
		s.head(w, number)
	default:
		refuse(w, http.StatusNotImplemented, "NotImplemented")
	}
}

func (s *shelf) put(w http.ResponseWriter, r *http.Request, number int) {
	data, err := io.ReadAll(r.Body)
	body := piece{size: int64(len(data)), md5: md5.Sum(data)}
	if err != nil || r.Header.Get("Content-Md5") != base64.StdEncoding.EncodeToString(body.md5[:]) {
		refuse(w, http.StatusBadRequest, "BadDigest")
		return
	}
	header := userMetadata(r)
	header["Content-Type"] = r.Header["Content-Type"]
	if s.swap(number, slot{piece: body, arrivedMilli: time.Now().UnixMilli(), header: url.Values(header).Encode()}).arrivedMilli != 0 {
		s.repeats.Add(1)
	}
	w.Header().Set("Etag", body.etag())
	w.Header().Set("X-Amz-Version-Id", versionOf(number))
}

func versionOf(number int) string { return "v" + strconv.Itoa(number) }

func (s *shelf) swap(number int, next slot) (previous slot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	previous, s.slots[number] = s.slots[number], next
	return previous
}

func (s *shelf) slot(number int) slot {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.slots[number]
}

func (s *shelf) head(w http.ResponseWriter, number int) {
	held := s.slot(number)
	if held.arrivedMilli == 0 {
		w.WriteHeader(http.StatusNotFound)
		return
	}
	header, _ := url.ParseQuery(held.header) // put encoded it
	maps.Copy(w.Header(), http.Header(header))
	w.Header().Set("Content-Length", strconv.FormatInt(held.size, 10))
	w.Header().Set("Etag", held.etag())
	w.Header().Set("Last-Modified", time.UnixMilli(held.arrivedMilli).UTC().Format(http.TimeFormat))
	w.Header().Set("X-Amz-Version-Id", versionOf(number))
}

// list answers ListObjectVersions and ListObjectsV2. The keys need no encoding, and with one version each, a key marker says it all.
func (s *shelf) list(w http.ResponseWriter, query url.Values) {
	prefix, after := query.Get("prefix"), cmp.Or(query.Get("key-marker"), query.Get("continuation-token"), query.Get("start-after"))
	root, entry, next := "ListVersionsResult", "Version", "NextKeyMarker"
	if query.Has("list-type") {
		root, entry, next = "ListBucketResult", "Contents", "NextContinuationToken"
	}
	room, err := strconv.Atoi(query.Get("max-keys"))
	if err != nil || room > maxListed {
		room = maxListed
	}
	var entries strings.Builder
	last, truncated := 0, false
	first := sort.Search(len(s.slots), func(number int) bool { return keyOf(number) >= prefix && keyOf(number) > after })
	for number := first; number < len(s.slots) && strings.HasPrefix(keyOf(number), prefix); number++ {
		held := s.slot(number)
		if held.arrivedMilli == 0 {
			continue
		}
		if truncated = room <= 0; truncated {
			break
		}
		fmt.Fprintf(&entries, "<%s><Key>%s</Key><VersionId>%s</VersionId><IsLatest>true</IsLatest><LastModified>%s</LastModified><ETag>%s</ETag><Size>%d</Size></%[1]s>",
			entry, keyOf(number), versionOf(number), time.UnixMilli(held.arrivedMilli).UTC().Format("2006-01-02T15:04:05.000Z"), held.etag(), held.size)
		last, room = number, room-1
	}
	if truncated {
		fmt.Fprintf(&entries, "<%s>%s</%[1]s><NextVersionIdMarker>%[3]s</NextVersionIdMarker>", next, keyOf(last), versionOf(last))
	}
	fmt.Fprintf(w, "<%s><IsTruncated>%t</IsTruncated>%s</%[1]s>", root, truncated, &entries)
}

// stock puts objects there as someone else would have.
func (s *shelf) stock(objects []object) error {
	for _, o := range objects {
		body, err := s.reserved.digest(o.span(0, o.size))
		if err != nil {
			return err
		}
		s.swap(int(o.number), slot{piece: body, arrivedMilli: time.Now().UnixMilli()})
	}
	return nil
}

// check fails unless each of the objects has arrived once, with its bytes.
func (s *shelf) check(objects []object) error {
	for _, o := range objects {
		data, err := io.ReadAll(o.span(0, o.size))
		if err != nil || s.slot(int(o.number)).piece != (piece{size: o.size, md5: md5.Sum(data)}) {
			return fmt.Errorf("%s has not arrived with its bytes", o.key())
		}
	}
	if repeats := s.repeats.Load(); repeats > 0 {
		return fmt.Errorf("%d objects arrived again", repeats)
	}
	return nil
}
