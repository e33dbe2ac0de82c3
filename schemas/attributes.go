package schemas

// The user metadata that marks a replica, named without the x-amz-meta- prefix.
const (
	MetaReplicaStatus  = "scal-replication-status" // always ReplicaStatus
	MetaReplicaVersion = "scal-version-id"         // the source's version id
	ReplicaStatus      = "REPLICA"

	// Where the site's own ETag may not be the source's, these let a restore check the bytes and rebuild it.
	MetaReplicaETag  = "scal-etag"
	MetaReplicaParts = "scal-parts" // the sizes of a multipart version's parts, as in "8388608x12,4096"
)

// MaxKeyBytes is the length of the longest key.
const MaxKeyBytes = 1024

// Pair is one tag, or one item of user metadata.
type Pair struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Attributes is what a version carries beside its bytes.
type Attributes struct {
	ContentType        string `json:"contentType,omitempty"`
	ContentEncoding    string `json:"contentEncoding,omitempty"`
	ContentDisposition string `json:"contentDisposition,omitempty"`
	ContentLanguage    string `json:"contentLanguage,omitempty"`
	CacheControl       string `json:"cacheControl,omitempty"`
	Expires            string `json:"expires,omitempty"`
	// Metadata has lower-case names without the x-amz-meta- prefix, sorted. Values are valid UTF-8.
	Metadata []Pair `json:"metadata,omitempty"`
	Tags     []Pair `json:"tags,omitempty"`
}

// IsStorageClass reports whether name is one of S3's storage classes, which no site may be called.
func IsStorageClass(name string) bool {
	switch name {
	case "STANDARD", "REDUCED_REDUNDANCY", "STANDARD_IA", "ONEZONE_IA", "INTELLIGENT_TIERING", "GLACIER", "GLACIER_IR",
		"DEEP_ARCHIVE", "OUTPOSTS", "SNOW", "EXPRESS_ONEZONE", "FSX_OPENZFS", "FSX_ONTAP":
		return true
	default:
		return false
	}
}
