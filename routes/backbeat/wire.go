// Package backbeat owns the HTTP form of tasks.Routes, tasks.CopyRoutes and schemas.PeerRoutes: the handler
// that a gateway serves, and the clients that a processor and a peer call it with. Only a service key may use it.
package backbeat

import (
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/afterbeat/afterbeat/schemas"
)

// Prefix begins the path of every route. No bucket name can collide with it.
const Prefix = "/_/backbeat/"

// route is a method, a resource under Prefix, and the value of the query's "operation".
type route struct {
	method, resource, operation string
}

const (
	resourceSites    = "sites"
	resourceClaim    = "claim"
	resourceData     = "data"
	resourceMetadata = "metadata"
	resourceSiteData = "multiplebackenddata"
	resourceSiteLook = "multiplebackendmetadata"

	resourceLocations = "locations"
	resourceMove      = "move"
	resourceBlob      = "blob"
	resourceCopy      = "copy"

	operationPut      = "putobject"
	operationDelete   = "deleteobject"
	operationTags     = "puttagging"
	operationBegin    = "initiatempu"
	operationPart     = "putpart"
	operationComplete = "completempu"
	operationAbort    = "abortmpu"
	operationDeliver  = "deliver"
	operationPush     = "push"
	operationGiveUp   = "giveup"
)

// ofObject reports whether a resource's path goes on with a bucket and a key.
func ofObject(resource string) bool {
	return resource == resourceData || resource == resourceMetadata || resource == resourceSiteData || resource == resourceSiteLook || resource == resourcePeer
}

// ofBlob reports whether a resource's path goes on with a blob.
func ofBlob(resource string) bool {
	return resource == resourceMove || resource == resourceBlob || resource == resourceCopy
}

const (
	headerSite        = "X-Scal-Storage-Class"
	headerStorageType = "X-Scal-Replication-Storage-Type"
	// headerStorageTypeAlias is what Backbeat sends to multiplebackenddata.
	headerStorageTypeAlias = "X-Scal-Storage-Type"
	headerPartition        = "X-Scal-Partition"
	headerEpoch            = "X-Scal-Claim-Epoch"
	headerVersion          = "X-Scal-Version-Id"
	headerSiteVersion      = "X-Scal-Data-Store-Version-Id"
	headerUpload           = "X-Scal-Upload-Id"
	headerPart             = "X-Scal-Part-Number"
	headerUserMetadata     = "X-Scal-User-Metadata"
	headerTags             = "X-Scal-Tags"
	headerSize             = "X-Scal-Size"
	headerMD5              = "Content-Md5"
	headerLocation         = "X-Scal-Location"
	// headerSource is the location that a blob is read from.
	headerSource = "X-Scal-Source-Location"
	// headerGatewayFault marks an error as this gateway's own, which another might not have.
	headerGatewayFault = "X-Scal-Gateway-Fault"
	// trailerError carries the cause when a read of the source fails after its first byte.
	trailerError = "X-Scal-Error"

	metadataPrefix = "x-amz-meta-"
)

// maxDocument bounds a JSON body. The largest lists the 10,000 parts of an upload.
const maxDocument = 4 << 20

// written answers a request that made a version at a site.
type written struct {
	VersionID string `json:"versionId"`
}

// givenUp is the body of a request that gives a move up.
type givenUp struct {
	Cause string `json:"cause"`
}

type contentHeader struct {
	name  string
	value *string
}

func contentHeaders(a *schemas.Attributes) []contentHeader {
	return []contentHeader{
		{"X-Scal-Content-Type", &a.ContentType},
		{"X-Scal-Content-Encoding", &a.ContentEncoding},
		{"X-Scal-Content-Disposition", &a.ContentDisposition},
		{"X-Scal-Content-Language", &a.ContentLanguage},
		{"X-Scal-Cache-Control", &a.CacheControl},
		{"X-Scal-Expires", &a.Expires},
	}
}

func writeAttributes(header http.Header, a schemas.Attributes) {
	for _, content := range contentHeaders(&a) {
		if *content.value != "" {
			header.Set(content.name, *content.value)
		}
	}
	writePairs(header, headerUserMetadata, metadataPrefix, a.Metadata)
	writePairs(header, headerTags, "", a.Tags)
}

func readAttributes(header http.Header) (a schemas.Attributes, err error) {
	for _, content := range contentHeaders(&a) {
		*content.value = header.Get(content.name)
	}
	if a.Metadata, err = readPairs(header, headerUserMetadata, metadataPrefix); err != nil {
		return a, err
	}
	a.Tags, err = readPairs(header, headerTags, "")
	return a, err
}

// writePairs sends pairs as a JSON object, as Backbeat does.
func writePairs(header http.Header, name, prefix string, pairs []schemas.Pair) {
	if len(pairs) == 0 {
		return
	}
	object := make(map[string]string, len(pairs))
	for _, pair := range pairs {
		object[prefix+pair.Name] = pair.Value
	}
	header.Set(name, headerJSON(object))
}

func readPairs(header http.Header, name, prefix string) ([]schemas.Pair, error) {
	text := header.Get(name)
	if text == "" {
		return nil, nil
	}
	var object map[string]string
	if err := json.Unmarshal([]byte(text), &object); err != nil {
		return nil, badRequest("%s is not a JSON object of strings", name)
	}
	pairs := make([]schemas.Pair, 0, len(object))
	for name, value := range object {
		pairs = append(pairs, schemas.Pair{Name: strings.TrimPrefix(name, prefix), Value: value})
	}
	slices.SortFunc(pairs, func(a, b schemas.Pair) int { return strings.Compare(a.Name, b.Name) })
	return pairs, nil
}

// headerJSON returns JSON that a header can carry. DEL is the one control character that JSON leaves bare.
func headerJSON[T map[string]string | *schemas.Error](value T) string {
	text, _ := json.Marshal(value) // these types always encode
	return strings.ReplaceAll(string(text), "\x7f", `\u007f`)
}

func badRequest(format string, args ...any) error {
	return schemas.Errorf(schemas.Refused, schemas.CodeBadRequest, format, args...)
}
