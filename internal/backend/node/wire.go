// Package node owns the location type "node": a location that another process serves over HTTP. It has the
// client, and the wire format that it shares with the server in routes/node.
package node

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"syscall"

	"github.com/afterbeat/afterbeat/internal/backend"
	"github.com/afterbeat/afterbeat/schemas"
)

// Prefix begins every path, and an Operation ends it.
const Prefix = "/_/node/v1/"

// Operation is what a request asks for.
type Operation string

// The operations. All are POSTs, with their request as JSON in HeaderRequest, which the signature covers. The
// answer is an Answer, after any number of line breaks that show that the node is at work, but for a read that succeeds.
const (
	OpPing   Operation = "ping"
	OpWrite  Operation = "write"
	OpRead   Operation = "read"
	OpStat   Operation = "stat"
	OpRemove Operation = "remove"
	OpList   Operation = "list"
	OpDigest Operation = "digest"
	OpPull   Operation = "pull"

	OpMountpaths      Operation = "mountpaths"
	OpChangeMountpath Operation = "change-mountpath"
	OpResilver        Operation = "resilver"
	OpSurvey          Operation = "survey"
	OpTend            Operation = "tend"
	OpMirrors         Operation = "mirrors"
	OpRepairMirror    Operation = "repair-mirror"
)

// The headers.
const (
	// HeaderNode names the node that a request is meant for, and that an answer is from.
	HeaderNode = "X-Scal-Node"
	// HeaderDisk has the identity of the storage that a request is meant for, or is absent for any.
	HeaderDisk = "X-Scal-Disk"
	// HeaderRequest is in base64.
	HeaderRequest = "X-Scal-Request"
)

// Answer has a result or an error.
type Answer[T any] struct {
	Result *T             `json:"result,omitempty"`
	Error  *schemas.Error `json:"error,omitempty"`
}

// Pong answers a ping.
type Pong struct {
	Instance string `json:"instance"`
	// Diskless is why none of its mountpaths is in service, or empty.
	Diskless string `json:"diskless,omitempty"`
}

// BlobRequest is about one blob. With Mountpath, it is about one of its mirrors.
type BlobRequest struct {
	Name      string `json:"name"`
	Mountpath string `json:"mountpath,omitempty"`
	// Offset and Length are for a read.
	Offset int64 `json:"offset,omitempty"`
	Length int64 `json:"length,omitempty"`
	// MD5 is for a repair.
	MD5 []byte `json:"md5,omitempty"`
}

// TendRequest is the arguments of backend.Disks.Tend.
type TendRequest struct {
	Name string `json:"name"`
	backend.TendOptions
}

// Stat answers a stat or a digest.
type Stat struct {
	Size int64  `json:"size"`
	MD5  []byte `json:"md5,omitempty"`
}

// Page is some of a node's blobs. It is empty after the last.
type Page struct {
	Blobs []Listed `json:"blobs"`
}

// Listed is a backend.Stored.
type Listed struct {
	Name   string `json:"name"`
	Size   int64  `json:"size"`
	Resume string `json:"resume"`
}

// Pull asks a node to fetch a blob from another, and to keep it if it has the digest.
type Pull struct {
	Name string `json:"name"`
	Size int64  `json:"size"`
	MD5  []byte `json:"md5"`
	// Source has no address. The node asks its own gossip, and so can be sent nowhere else.
	Source Source `json:"source"`
}

// Source is a blob on a node.
type Source struct {
	Node string `json:"node"`
	Disk string `json:"disk"`
	Name string `json:"name"`
}

// Receipt answers a write.
type Receipt struct {
	Sum []byte `json:"sum"`
}

// NewReceiptHash returns the hash that a body is written to for its Receipt. Only a holder of the service key
// that has had exactly these bytes, under this name, can give the sum.
func NewReceiptHash(secretKey, name string) hash.Hash {
	sum := hmac.New(sha256.New, []byte("afterbeat node receipt 1\n"+secretKey))
	sum.Write([]byte(name + "\n"))
	return sum
}

// What a pull fails with when the fault is not the pulling node's.
var (
	ErrSourceDamaged = errors.New("the source's copy is missing or wrong")
	ErrSourceDown    = errors.New("the source cannot be read")
)

// ErrOtherDisk means that a node has other storage than a request was meant for.
var ErrOtherDisk = errors.New("the node has other disks than those that hold this location's copies")

// ErrDiskless means that a node has answered a ping, and has no mountpath in service.
var ErrDiskless = errors.New("none of its mountpaths is in service")

// CodeFailure is the code of a node's error that has no other.
const CodeFailure = "NodeFailure"

// sentinel is an error that callers act on, and the code that it travels under.
type sentinel struct {
	code string
	err  error
}

// sentinels has those of a pull first, since what they wrap is about another node.
func sentinels() []sentinel {
	return []sentinel{
		{schemas.CodeSourceDamaged, ErrSourceDamaged}, {schemas.CodeSourceDown, ErrSourceDown}, {"OtherDisk", ErrOtherDisk},
		{"DiskAway", backend.ErrDiskAway}, {"NoSuchBlob", backend.ErrNotFound}, {"NoSpace", syscall.ENOSPC}, {"NoQuota", syscall.EDQUOT},
	}
}

// Encode returns an error as it travels.
func Encode(err error) *schemas.Error {
	for _, s := range sentinels() {
		if errors.Is(err, s.err) {
			return &schemas.Error{Class: schemas.Unavailable, Code: s.code, Message: err.Error()}
		}
	}
	if classed, ok := errors.AsType[*schemas.Error](err); ok {
		return classed
	}
	return &schemas.Error{Class: schemas.Unavailable, Code: CodeFailure, Message: err.Error()}
}

func decode(failure *schemas.Error) error {
	for _, s := range sentinels() {
		if failure.Code == s.code {
			return told{message: failure.Message, sentinel: s.err}
		}
	}
	return failure
}

// told is a sentinel in the node's own words.
type told struct {
	message  string
	sentinel error
}

func (t told) Error() string { return t.message }
func (t told) Unwrap() error { return t.sentinel }

func unreachable(format string, args ...any) error {
	return &schemas.Error{Class: schemas.Unavailable, Code: "NodeUnreachable", Message: fmt.Sprintf(format, args...)}
}
