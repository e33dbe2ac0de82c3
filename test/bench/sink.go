package main

import (
	"bufio"
	"crypto/md5"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/afterbeat/afterbeat/test/harness"
)

// sink is an S3 server that hashes what it is sent, and keeps only the digests. It checks
// a Content-MD5 that it is given, but no signature.
type sink struct {
	*httptest.Server
	delay time.Duration
	// capacity is how many requests it takes at once before it answers SlowDown, or 0 for any number.
	capacity atomic.Int64
	buffers  sync.Pool
	requests atomic.Int64
	busy     atomic.Int64
	received meter
	ids      atomic.Int64

	mu      sync.Mutex
	objects map[string]arrival
	uploads map[string]upload
}

// meter counts the bytes that are written to it.
type meter struct{ atomic.Int64 }

func (m *meter) Write(p []byte) (int, error) {
	m.Add(int64(len(p)))
	return len(p), nil
}

// piece is the body of one request.
type piece struct {
	size int64
	md5  [md5.Size]byte
}

func (p piece) etag() string { return fmt.Sprintf(`"%x"`, p.md5) }

// arrival is a whole object.
type arrival struct {
	at     time.Time
	pieces []piece
	// header is what a HEAD gives.
	header http.Header
}

type upload struct {
	header http.Header
	parts  map[int]piece
}

func newSink(delay time.Duration) *sink {
	s := &sink{delay: delay, objects: map[string]arrival{}, uploads: map[string]upload{}}
	s.buffers.New = func() any { return new([64 << 10]byte) }
	return s
}

func startSink(delay time.Duration) *sink {
	s := newSink(delay)
	s.Server = httptest.NewServer(s)
	return s
}

func startSinkOn(listener net.Listener, delay time.Duration) *sink {
	s := newSink(delay)
	s.Server = &httptest.Server{Listener: listener, Config: &http.Server{Handler: s}}
	s.Start()
	return s
}

func (s *sink) endpoint() harness.Endpoint { return sinkEndpoint(s.URL) }

func sinkEndpoint(url string) harness.Endpoint {
	return harness.Endpoint{URL: url, AccessKey: "sink", SecretKey: "any-secret-will-do"}
}

func (s *sink) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	key, inBucket := strings.CutPrefix(r.URL.Path, "/"+bucketName+"/")
	query := r.URL.Query()
	if (!inBucket || key == "") && !query.Has("versions") {
		describeBucket(w, r)
		return
	}
	busy := s.busy.Add(1)
	defer s.busy.Add(-1)
	if s.requests.Add(1); s.capacity.Load() > 0 && busy > s.capacity.Load() {
		refuse(w, http.StatusServiceUnavailable, "SlowDown")
		return
	}
	time.Sleep(s.delay)
	switch {
	case r.Method == http.MethodPut && !query.Has("tagging"):
		part, _ := strconv.Atoi(query.Get("partNumber"))
		s.put(w, r, key, query.Get("uploadId"), part)
	case r.Method == http.MethodHead:
		s.head(w, key)
	case r.Method == http.MethodPost && query.Has("uploads"):
		s.begin(w, r)
	case r.Method == http.MethodPost && query.Has("uploadId"):
		s.complete(w, r, key, query.Get("uploadId"))
	case r.Method == http.MethodGet && query.Has("versions"):
		// This is asked after a HEAD found nothing, to look for a delete marker. The sink has none.
		fmt.Fprint(w, "<ListVersionsResult></ListVersionsResult>")
	default:
		refuse(w, http.StatusNotImplemented, "NotImplemented")
	}
}

// describeBucket answers what is asked before replication, and health checks. These count for no object.
func describeBucket(w http.ResponseWriter, r *http.Request) {
	switch query := r.URL.Query(); {
	case query.Has("versioning"):
		fmt.Fprint(w, versioningOn)
	case query.Has("location"):
		fmt.Fprint(w, "<LocationConstraint></LocationConstraint>")
	case r.Method != http.MethodHead && !strings.Contains(r.URL.Path, "/health/"):
		refuse(w, http.StatusNotImplemented, "NotImplemented")
	}
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code></Error>", code)
}

func (s *sink) digest(body io.Reader) (p piece, err error) {
	buffer := s.buffers.Get().(*[64 << 10]byte)
	defer s.buffers.Put(buffer)
	sum := md5.New()
	p.size, err = io.CopyBuffer(sum, body, buffer[:])
	sum.Sum(p.md5[:0])
	return p, err
}

func (s *sink) put(w http.ResponseWriter, r *http.Request, key, uploadID string, part int) {
	var payload io.Reader = r.Body
	if strings.HasPrefix(r.Header.Get("X-Amz-Content-Sha256"), "STREAMING-") {
		payload = &chunks{body: bufio.NewReader(r.Body)}
	}
	body, err := s.digest(io.TeeReader(payload, &s.received))
	if err != nil {
		refuse(w, http.StatusBadRequest, "IncompleteBody")
		return
	}
	if given := r.Header.Get("Content-Md5"); given != "" && given != base64.StdEncoding.EncodeToString(body.md5[:]) {
		refuse(w, http.StatusBadRequest, "BadDigest")
		return
	}
	w.Header().Set("Etag", body.etag())
	if uploadID == "" {
		s.store(w, key, userMetadata(r), []piece{body})
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if open, ok := s.uploads[uploadID]; ok {
		open.parts[part] = body
	} else {
		refuse(w, http.StatusNotFound, "NoSuchUpload")
	}
}

func userMetadata(r *http.Request) http.Header {
	header := http.Header{}
	for name, values := range r.Header {
		if strings.HasPrefix(name, "X-Amz-Meta-") {
			header[name] = values
		}
	}
	return header
}

func (s *sink) store(w http.ResponseWriter, key string, header http.Header, pieces []piece) {
	id := strconv.FormatInt(s.ids.Add(1), 10)
	w.Header().Set("X-Amz-Version-Id", id)
	header.Set("X-Amz-Version-Id", id)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.objects[key] = arrival{at: time.Now(), pieces: pieces, header: header}
}

func (s *sink) head(w http.ResponseWriter, key string) {
	object, ok := s.arrival(key)
	if !ok {
		w.WriteHeader(http.StatusNotFound)
		return
	}
	var size int64
	for _, p := range object.pieces {
		size += p.size
	}
	maps.Copy(w.Header(), object.header)
	w.Header().Set("Content-Length", strconv.FormatInt(size, 10))
	w.Header().Set("Etag", object.pieces[0].etag())
}

func (s *sink) begin(w http.ResponseWriter, r *http.Request) {
	id := strconv.FormatInt(s.ids.Add(1), 10)
	s.mu.Lock()
	s.uploads[id] = upload{header: userMetadata(r), parts: map[int]piece{}}
	s.mu.Unlock()
	_ = xml.NewEncoder(w).Encode(initiation{ID: id})
}

func (s *sink) complete(w http.ResponseWriter, r *http.Request, key, uploadID string) {
	var listed completion
	if xml.NewDecoder(r.Body).Decode(&listed) != nil || len(listed.Parts) == 0 {
		refuse(w, http.StatusBadRequest, "MalformedXML")
		return
	}
	s.mu.Lock()
	open := s.uploads[uploadID]
	delete(s.uploads, uploadID)
	s.mu.Unlock()
	var pieces []piece
	for _, part := range listed.Parts {
		if strings.Trim(open.parts[part.PartNumber].etag(), `"`) != strings.Trim(part.ETag, `"`) {
			refuse(w, http.StatusBadRequest, "InvalidPart")
			return
		}
		pieces = append(pieces, open.parts[part.PartNumber])
	}
	s.store(w, key, open.header, pieces)
	fmt.Fprint(w, "<CompleteMultipartUploadResult><Bucket>"+bucketName+"</Bucket></CompleteMultipartUploadResult>")
}
