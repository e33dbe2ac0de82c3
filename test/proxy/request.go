package proxy

import (
	"net/http"
	"strconv"
	"strings"
)

// Kind is the S3 operation that a request asks for.
type Kind string

// The kinds of request.
const (
	Put       Kind = "put"
	Delete    Kind = "delete"
	Head      Kind = "head"
	Get       Kind = "get"
	Tag       Kind = "tag"
	List      Kind = "list" // any request to the bucket itself
	Begin     Kind = "begin"
	Part      Kind = "part"
	ListParts Kind = "list parts"
	Complete  Kind = "complete"
	Abort     Kind = "abort"
)

// Match picks requests. A field that is zero picks all.
type Match struct {
	Kind Kind
	// Prefix is the start of the key, or of the prefix that a listing asks for.
	Prefix string
	Part   int
	// Writes picks only the requests that may change something.
	Writes bool
}

// request is what a Match looks at.
type request struct {
	kind   Kind
	key    string
	part   int
	writes bool
}

func (m Match) picks(r request) bool {
	return (m.Kind == "" || m.Kind == r.kind) && strings.HasPrefix(r.key, m.Prefix) && (m.Part == 0 || m.Part == r.part) && (!m.Writes || r.writes)
}

// describe reads a path-style request.
func describe(r *http.Request) request {
	query := r.URL.Query()
	_, key, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	part, _ := strconv.Atoi(query.Get("partNumber"))
	described := request{key: key, part: part, writes: r.Method != http.MethodGet && r.Method != http.MethodHead}
	switch {
	case key == "":
		described.kind, described.key = List, query.Get("prefix")
	case query.Has("tagging"):
		described.kind = Tag
	case query.Has("uploads"):
		described.kind = Begin
	case query.Has("uploadId"):
		described.kind = map[string]Kind{http.MethodPut: Part, http.MethodGet: ListParts, http.MethodPost: Complete, http.MethodDelete: Abort}[r.Method]
	default:
		described.kind = Kind(strings.ToLower(r.Method))
	}
	return described
}
